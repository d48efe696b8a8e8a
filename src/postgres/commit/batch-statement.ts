import { quote, type Statement, textArray, unnest } from '../sql.ts';
import type { Batch } from './plan-batches.ts';

/** One set-based statement for a batch. Every value is in a parameter. */
export function batchStatement({ table, operation, columns, rows }: Batch): Statement {
  const matched = operation === 'insert' ? [] : operation === 'update' ? [...table.key, ...table.guards] : table.key;
  const name = (column: number): string => quote(table.columns[column]!.name);
  const value = (column: number, index: number): string => `v.c${index}::${table.casts[column]}`;
  const source = unnest(columns.length + matched.length);
  const where = matched
    .map(
      (column, index) =>
        `t.${name(column)} ${index < table.key.length ? '=' : 'is not distinct from'} ${value(column, columns.length + index)}`,
    )
    .join(' and ');
  const text =
    operation === 'insert'
      ? `insert into ${table.sql} (${columns.map(name).join(', ')}) overriding system value select ${columns.map(value).join(', ')} from ${source}`
      : operation === 'update'
        ? `update ${table.sql} t set ${columns.map((column, index) => `${name(column)} = ${value(column, index)}`).join(', ')} from ${source} where ${where}`
        : `delete from ${table.sql} t using ${source} where ${where}`;
  const values = [
    ...columns.map((column) => textArray(rows, ({ after }) => after![column])),
    ...matched.map((column) => textArray(rows, ({ before }) => before![column])),
  ];
  return { text, values };
}
