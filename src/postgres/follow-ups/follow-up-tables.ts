import type { Backlog, FollowUpStore, Page, Wanted } from '../../engine/follow-ups/follow-up-store.ts';
import type { FollowUp } from '../../model/follow-up.ts';
import type { Connection } from '../connection.ts';

export type UseConnection = <Result>(work: (connection: Connection) => Promise<Result>) => Promise<Result>;

interface StoredRow {
  readonly id: string;
  readonly aggregate: string;
  readonly key: string;
  readonly depth: number;
  readonly event: string;
  readonly name?: string;
  readonly due_ms?: string;
}

/** The rows of `query`, in its `order`, up to the one that passes `maxBytes`. A length is known without the value. */
export function withinBytes(query: string, order: string, maxBytes: string): string {
  return `select * from (
      select *, sum(octet_length(event)) over (order by ${order}) - octet_length(event) as earlier_bytes from (${query}) page
    ) counted where earlier_bytes < ${maxBytes} order by ${order}`;
}

/**
 * Reads the outbox and the timers for the engine. Where other workers write meanwhile, `use` must give a snapshot: a row
 * that commits behind one page would otherwise be passed by a later one of its key on the next.
 */
export class FollowUpTables implements FollowUpStore {
  readonly #use: UseConnection;
  readonly #prefix: string;

  constructor(use: UseConnection, prefix = 'stateroom.') {
    this.#use = use;
    this.#prefix = prefix;
  }

  /** `hasOutward` tells whether events wait for a topic. */
  async backlog(): Promise<Backlog & { readonly hasOutward: boolean }> {
    const [found] = await this.#rows<{ emitted: boolean; outward: boolean; due_ms: string | null }>(
      `select exists (select from ${this.#prefix}outbox where topic is null) as emitted,
         exists (select from ${this.#prefix}outbox where topic is not null) as outward,
         (select min(due_ms) from ${this.#prefix}timer) as due_ms`,
    );
    return { hasEmitted: found!.emitted, hasOutward: found!.outward, nextDueMs: Number(found!.due_ms ?? 'Infinity') };
  }

  async countTimers(): Promise<number> {
    const [found] = await this.#rows<{ count: string }>(`select count(*) from ${this.#prefix}timer`);
    return Number(found!.count);
  }

  readEmitted(wanted: Wanted): Promise<Page> {
    const query = `select id, aggregate, key, depth, event from ${this.#prefix}outbox
      where topic is null and id <> all($1::bigint[]) and id > $4 order by id limit $2`;
    return this.#use((connection) =>
      scan(connection, withinBytes(query, 'id', '$3'), wanted, (last) => [last?.id ?? 0]),
    );
  }

  async readTimers(wanted: Wanted, dueByMs: number): Promise<Page & { nextDueMs: number }> {
    const byMs = Math.max(dueByMs, Number.MIN_SAFE_INTEGER);
    const query = `select id, aggregate, key, depth, event, name, due_ms from ${this.#prefix}timer
      where id <> all($1::bigint[]) and (due_ms, id) > ($4::bigint, $5::bigint) and due_ms <= $6 order by due_ms, id limit $2`;
    const after = (last?: StoredRow): unknown[] => [last?.due_ms ?? Number.MIN_SAFE_INTEGER, last?.id ?? 0, byMs];
    return this.#use(async (connection) => {
      const page = await scan(connection, withinBytes(query, 'due_ms, id', '$3'), wanted, after);
      const [next] = await connection.rows<{ due_ms: string | null }>(
        `select min(due_ms) as due_ms from ${this.#prefix}timer where due_ms > $1`,
        [byMs],
      );
      return { ...page, nextDueMs: Number(next!.due_ms ?? 'Infinity') };
    });
  }

  #rows<Row extends object>(text: string): Promise<Row[]> {
    return this.#use((connection) => connection.rows<Row>(text));
  }
}

/** Goes on past rows that are not accepted, so that they cannot fill the page. */
async function scan(
  connection: Connection,
  sql: string,
  wanted: Wanted,
  after: (last?: StoredRow) => unknown[],
): Promise<Page> {
  const { maxCount, maxBytes, skipIds } = wanted;
  const rows: FollowUp[] = [];
  let bytes = 0;
  for (let last: StoredRow | undefined; ; ) {
    const page = await connection.rows<StoredRow>(sql, [skipIds, maxCount, maxBytes, ...after(last)]);
    let pageBytes = 0;
    for (const { id, aggregate, key, depth, event, name, due_ms } of page) {
      const eventBytes = Buffer.byteLength(event);
      pageBytes += eventBytes;
      if (!wanted.accepts({ aggregate, key })) continue;
      const timer = name === undefined ? undefined : { name, dueMs: Number(due_ms) };
      rows.push({ rowId: id, address: { aggregate, key }, depth, event, timer });
      bytes += eventBytes;
      if (rows.length >= maxCount || bytes >= maxBytes) return { rows, hasMore: true };
    }
    if (page.length < maxCount && pageBytes < maxBytes) return { rows, hasMore: false };
    last = page.at(-1);
  }
}
