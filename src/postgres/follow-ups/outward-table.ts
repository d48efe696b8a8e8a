import type { Outward, OutwardStore } from '../../engine/follow-ups/outward-store.ts';
import type { Address } from '../../model/layout.ts';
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
  readonly #isMine: (address: Address) => boolean;

  constructor(session: Reconnecting, isMine: (address: Address) => boolean = () => true) {
    this.#session = session;
    this.#isMine = isMine;
  }

  async reopen(): Promise<string[]> {
    await this.#rows('update stateroom.outbox set refusal = null where refusal is not null');
    const rows = await this.#rows<{ topic: string }>(
      'select distinct topic from stateroom.outbox where topic is not null',
    );
    return rows.map(({ topic }) => topic);
  }

  async read(topic: string, maxCount: number, maxBytes: number): Promise<Outward[]> {
    for (let afterId = '0'; ; ) {
      const page = await this.#rows<StoredRow>(readSql, [topic, afterId, maxCount, maxBytes]);
      const own = page.flatMap(({ id, aggregate, key, message_key, depth, event }) =>
        this.#isMine({ aggregate, key })
          ? { rowId: id, address: { aggregate, key }, key: message_key, depth, event }
          : [],
      );
      if (own.length > 0 || page.length === 0) return own;
      afterId = page.at(-1)!.id;
    }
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
