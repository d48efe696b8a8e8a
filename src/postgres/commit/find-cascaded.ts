import { addressId, cellsAt, keyAt } from '../../model/key.ts';
import type { Address, Row } from '../../model/layout.ts';
import type { Write } from '../../model/write.ts';
import type { Connection } from '../connection.ts';
import type { PgTable } from '../schema/pg-table.ts';
import { selectRows } from '../select-rows.ts';

/** Whether the database may answer this write by changing rows that the event did not write itself. */
export function mayCascade({ table, after }: Write): boolean {
  return !after && (table as PgTable).cascades.some(({ isLink }) => !isLink);
}

/** The aggregates whose rows `on delete` actions will reach when these writes are made. */
export async function findCascaded(connection: Connection, writes: readonly Write[]): Promise<Address[]> {
  const reached = new Map<string, Address>();
  const deleted = new Set<string>();
  const follow = async (table: PgTable, rows: readonly Row[]): Promise<void> => {
    for (const key of table.cascades) {
      const next: Row[] = [];
      const selection = { columns: key.columns, values: rows.map((row) => cellsAt(row, key.targetColumns)) };
      await selectRows(connection, key.table, selection, (row, aggregateKey) => {
        const address = { aggregate: key.table.aggregate!, key: aggregateKey };
        const id = key.table.sql + keyAt(row, key.table.key);
        reached.set(addressId(address), address);
        if (key.deletes && !deleted.has(id)) next.push(row);
        if (key.deletes) deleted.add(id);
      });
      if (next.length > 0) await follow(key.table, next);
    }
  };
  for (const [table, deletes] of Map.groupBy(writes.filter(mayCascade), (write) => write.table as PgTable)) {
    await follow(
      table,
      deletes.map(({ before }) => before!),
    );
  }
  return [...reached.values()];
}
