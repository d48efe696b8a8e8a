import type { Outward, OutwardStore } from '../../engine/follow-ups/outward-store.ts';
import type { Share } from '../../memory/share.ts';
import type { Address } from '../../model/layout.ts';
import { inSnapshot } from '../in-snapshot.ts';
import type { Reconnecting } from '../reconnecting.ts';
import { withinBytes } from './follow-up-tables.ts';

interface StoredRow extends Address {
  readonly id: string;
  readonly message_key: string;
  readonly depth: number;
  readonly event: string;
}

const readSql = withinBytes(
  `select id, aggregate, key, message_key, depth, event from stateroom.outbox o
   where topic = $1 and id > $2 and not exists (
     select from stateroom.outbox r where r.refusal is not null and r.topic = $1 and r.message_key = o.message_key)
   order by id limit $3`,
  'id',
  '$4',
);

/** Needs no fence: a former owner can only send again, and remove what was sent. */
export class OutwardTable implements OutwardStore {
  readonly #session: Reconnecting;
  readonly #share: Share | undefined;

  /** With a `share`, it reads only what the aggregates of its partitions emitted. */
  constructor(session: Reconnecting, share?: Share) {
    this.#session = session;
    this.#share = share;
  }

  async reopen(): Promise<string[]> {
    await this.#rows('update stateroom.outbox set refusal = null where refusal is not null');
    const rows = await this.#rows<{ topic: string }>(
      'select distinct topic from stateroom.outbox where topic is not null',
    );
    return rows.map(({ topic }) => topic);
  }

  async read(topic: string, maxCount: number, maxBytes: number): Promise<Outward[]> {
    const share = this.#share;
    if (!share) return (await this.#rows<StoredRow>(readSql, [topic, '0', maxCount, maxBytes])).map(outwardOf);
    // Neither the rows nor the partitions may change between pages, or an event would pass an earlier one of its key.
    const held = new Set(share.held);
    return inSnapshot(await this.#session.get(), async (connection) => {
      for (let afterId = '0'; ; ) {
        const page = await connection.rows<StoredRow>(readSql, [topic, afterId, maxCount, maxBytes]);
        const own = page.filter(({ key }) => held.has(share.partitionOf(key)));
        if (own.length > 0 || page.length === 0) return own.map(outwardOf);
        afterId = page.at(-1)!.id;
      }
    });
  }

  async remove(rowIds: readonly string[]): Promise<void> {
    await this.#rows('delete from stateroom.outbox where id = any($1::bigint[])', [rowIds]);
  }

  async refuse(rowId: string, reason: string): Promise<void> {
    await this.#rows('update stateroom.outbox set refusal = $2 where id = $1', [rowId, reason]);
  }

  async count(): Promise<number> {
    const [found] = await this.#rows<{ count: string }>(
      'select count(*) from stateroom.outbox where topic is not null',
    );
    return Number(found!.count);
  }

  async #rows<Row extends object>(text: string, values?: unknown[]): Promise<Row[]> {
    return (await this.#session.get()).rows<Row>(text, values);
  }
}

function outwardOf({ id, aggregate, key, message_key, depth, event }: StoredRow): Outward {
  return { rowId: id, address: { aggregate, key }, key: message_key, depth, event };
}
