import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';
import { StateroomError } from '../model/errors.ts';
import type { Row } from '../model/layout.ts';
import type { Connection } from './connection.ts';
import type { PgTable } from './schema/pg-table.ts';

/** Past this share of the heap, the collector takes most of the time, and events would have no room. */
const maxShare = 0.85;
const checkEveryBytes = 2 ** 20;
/** The most that V8 sets aside for new objects, which its own limit counts and which rows cannot stay in. */
const maxYoungBytes = 192 * 2 ** 20;

/** What long-lived objects may take, which is what `--max-old-space-size` sets. */
export function heapLimitBytes(): number {
  const flags = `${process.env.NODE_OPTIONS ?? ''} ${process.execArgv.join(' ')}`;
  const given = [...flags.matchAll(/--max[-_]old[-_]space[-_]size[= ](\d+)/g)].at(-1)?.[1];
  const { heap_size_limit: whole } = getHeapStatistics();
  return given ? Math.min(Number(given) * 2 ** 20, whole) : Math.max(whole - maxYoungBytes, whole * 0.75);
}

/** Ends a load that will not fit with an error, where V8 would end the process. */
export class HeapGuard {
  readonly #limitBytes = heapLimitBytes();
  #uncheckedBytes = 0;

  /** Throws before anything is loaded when the rows alone, without any of their values, are too many. */
  async checkAhead(connection: Connection, tables: readonly PgTable[]): Promise<void> {
    const leastBytes = async (countSql: (table: PgTable) => [string, unknown[]]): Promise<number> => {
      const counts = await Promise.all(tables.map((table) => connection.rows<{ count: string }>(...countSql(table))));
      return counts.reduce((sum, [row], index) => sum + Number(row!.count) * emptyRowBytes(tables[index]!), 0);
    };
    const roomBytes = this.#limitBytes * maxShare - usedBytes();
    // The statistics cost nothing to read, but may be old, so they only decide whether to count.
    if (
      (await leastBytes(({ sql }) => ['select reltuples as count from pg_class where oid = $1::regclass', [sql]])) <
      roomBytes
    )
      return;
    const bytes = await leastBytes(({ sql }) => [`select count(*) from ${sql}`, []]);
    if (bytes >= roomBytes) throw this.#tooLarge(`its rows need more than ${inMiB(bytes)} MiB`);
  }

  /** Call for each row that is kept. */
  checkRow(table: PgTable, row: Row): void {
    for (const cell of row) this.#uncheckedBytes += 32 + (cell?.length ?? 0);
    if (this.#uncheckedBytes < checkEveryBytes) return;
    this.#uncheckedBytes = 0;
    if (usedBytes() >= this.#limitBytes * maxShare) throw this.#tooLarge(`it was full while loading ${table.sql}`);
  }

  #tooLarge(why: string): StateroomError {
    return new StateroomError(
      'MODEL_TOO_LARGE',
      `The model does not fit the heap of ${inMiB(this.#limitBytes)} MiB: ${why}. ` +
        'Raise it with NODE_OPTIONS=--max-old-space-size=<MiB>, or give the app a `memoryBudgetMiB`.',
    );
  }
}

/** An array with its header, and its place in a list. */
function emptyRowBytes({ columns }: PgTable): number {
  return 56 + 8 * columns.length;
}

/** Without the new space, which is mostly garbage. Large new objects are rows' values, and count. */
function usedBytes(): number {
  return getHeapSpaceStatistics().reduce(
    (sum, space) => sum + (space.space_name === 'new_space' ? 0 : space.space_used_size),
    0,
  );
}

function inMiB(bytes: number): number {
  return Math.round(bytes / 2 ** 20);
}
