import { StateroomError } from '../model/errors.ts';
import { cellsAt } from '../model/key.ts';
import type { Row, Table } from '../model/layout.ts';
import type { Binding, Relation } from './bindings.ts';
import { type Built, builtOf } from './built.ts';
import type { Entity, Prop } from './metadata.ts';

/** What a collection held when its event began. */
export interface Members {
  readonly length: number;
  at(index: number): Entity | undefined;
  includes(entity: Entity): boolean;
}

export function membersOf(owner: Built, relation: Relation): Members {
  const { graph, set } = owner;
  const { table } = relation.far!;
  const rows = graph.rowsAcross(owner, relation);
  if (relation.pairColumns) return pairedWith(owner, relation, rows);
  const order = orderOf(relation.prop, graph.bindings.ofTable(table));
  const sorted = order ? rows.toSorted(order) : rows;
  return {
    length: sorted.length,
    at: (index) => sorted[index] && graph.entity(set, table, sorted[index]),
    includes: (entity) => {
      const row = builtOf(entity)?.row;
      return row !== undefined && sorted.includes(row);
    },
  };
}

function pairedWith({ graph }: Built, relation: Relation, pairs: readonly Row[]): Entity[] {
  const { prop, far, pairColumns } = relation;
  const target = graph.bindings.of(prop.targetMeta!.class);
  const side = target && { table: target.table, columns: target.table.key };
  const entities = pairs.map((pair) => {
    const cells = cellsAt(pair, pairColumns!);
    const key = (): unknown[] =>
      pairColumns!.map((column, index) => far!.table.columns[column]!.codec.parse(cells[index]!));
    return (side && graph.find(side, cells)) ?? graph.keyOnly(relation, cells.length === 1 ? key()[0] : key());
  });
  const order = target && !prop.fixedOrder && entities.every(builtOf) ? orderOf(prop, target) : undefined;
  return order ? entities.sort((a, b) => order(builtOf(a)!.row, builtOf(b)!.row)) : entities;
}

/** The relation's `orderBy`, as PostgreSQL would sort it but for collations. Undefined leaves rows in key order. */
export function orderOf(prop: Prop, { meta, table, fields }: Binding): ((a: Row, b: Row) => number) | undefined {
  if (!prop.orderBy && !meta.orderBy) return undefined;
  const terms = [prop.orderBy ?? [], meta.orderBy ?? []].flat().flatMap((map) => Object.entries(map));
  const comparers = terms.flatMap(([name, direction]) => {
    const columns = typeof direction === 'object' ? undefined : fields.get(name)?.columns;
    if (!columns)
      throw new StateroomError(
        'INVALID_MODEL',
        `${prop.name}: \`orderBy\` may name only columns of ${meta.className} itself.`,
      );
    return columns.map((column) => byColumn(table, column, String(direction)));
  });
  return (a, b) => comparers.reduce((order, compare) => order || compare(a, b), 0);
}

function byColumn(table: Table, column: number, direction: string): (a: Row, b: Row) => number {
  const sign = /desc|-1/i.test(direction) ? -1 : 1;
  const nulls = /first/i.test(direction) ? -1 : /last/i.test(direction) ? 1 : sign;
  return (a, b) => {
    const [x, y] = [a[column]!, b[column]!];
    return x === y ? 0 : x === null ? nulls : y === null ? -nulls : sign * table.columns[column]!.codec.compare(x, y);
  };
}
