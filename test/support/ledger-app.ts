// An app in which every mistake shows: no event can be applied twice, or out of turn, and give the same rows.
import { setTimeout as sleep } from 'node:timers/promises';
import { defineEntity, p } from '@mikro-orm/postgresql';
import { defineAggregate, defineApp, type HandlerContext, type HandlerEvent } from 'stateroom';
import { z } from 'zod';

const Account = defineEntity({
  name: 'Account',
  properties: {
    id: p.text().primary(),
    balance: p.integer(),
    entries: () => p.oneToMany(Entry).mappedBy('account'),
  },
});

const Entry = defineEntity({
  name: 'Entry',
  properties: {
    id: p.integer().primary(),
    account: () => p.manyToOne(Account),
    place: p.integer(),
    eventId: p.text(),
  },
});

/** While a type is in here, its handler throws: a fault that a test can mend. */
export const broken = new Set(['fragile']);

/** What else a posting does, before it can fail. */
export const afterPosting: ((event: HandlerEvent, context: HandlerContext) => void)[] = [];

const Posting = z.object({ amount: z.int(), waitMs: z.int().optional() });

export const accounts = defineAggregate(Account, {
  owns: ['entries'],
  views: { default: ['balance', 'entries.id', 'entries.place', 'entries.eventId'], balance: ['balance'] },
})
  .upsert(['post', 'fragile'], Posting, async (existing, event, context) => {
    const [{ id, key, type, data }, { em, reject }] = [event, context];
    const account = existing ?? em.create(Account, { id: key, balance: 0 });
    account.balance += data.amount;
    em.create(Entry, { account, place: account.entries.count() + 1, eventId: id });
    for (const extra of afterPosting) extra(event, context);
    if (data.waitMs) await sleep(data.waitMs);
    // After the changes, so that any that outlived their event would show.
    if (data.amount < 0) reject('an amount cannot be negative');
    if (broken.has(type)) throw new Error('the handler is broken');
  })
  .upsert('misbehave', z.object({ crash: z.boolean().optional() }), (_account, { data }) => {
    console.log('two\nlines');
    console.error('a complaint');
    process.emitWarning('a warning');
    void Promise.reject(new Error('a forgotten promise'));
    if (data.crash) {
      setImmediate(() => {
        throw new Error('a late exception');
      });
    }
  });

export default defineApp({
  orm: { entities: [Account, Entry] },
  aggregates: [accounts],
  limits: JSON.parse(process.env.LEDGER_LIMITS ?? '{}'),
  ...(process.env.LEDGER_BUDGET_MIB && { memoryBudgetMiB: Number(process.env.LEDGER_BUDGET_MIB) }),
  // No unique index on an event or a place: PostgreSQL must not hide a double by refusing it.
  setup: ({ em }) =>
    // With a short ownerTimeoutMs, an owner may be replaced while its own setup still runs.
    em.execute(`
      select pg_advisory_xact_lock(1);
      create table if not exists account (id text primary key, balance integer not null);
      create table if not exists entry (
        id serial primary key, account_id text not null references account, place integer not null, event_id text not null
      )`),
});
