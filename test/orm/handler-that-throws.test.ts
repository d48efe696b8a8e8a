import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineAggregate, defineApp } from '../../src/index.ts';
import { createDatabase } from '../support/database.ts';
import { startApp } from '../support/start-app.ts';

const Counter = defineEntity({ name: 'Counter', properties: { id: p.text().primary(), total: p.integer() } });

const counters = defineAggregate(Counter, { holdAfterFailure: false }).on(
  'add',
  z.object({ amount: z.int(), ending: z.enum(['throw', 'reject']).optional() }),
  (counter, { data }, { reject }) => {
    counter.total += data.amount;
    if (data.ending === 'reject') reject('too late');
    if (data.ending === 'throw') throw new Error('too late');
  },
);

test('what a handler changed before it threw or rejected reaches no later event', async () => {
  const database = await createDatabase();
  await database.query(
    "create table counter (id text primary key, total int not null); insert into counter values ('a', 0)",
  );
  const { send, memoryAndTables } = await startApp(
    defineApp({ orm: { entities: [Counter] }, aggregates: [counters] }),
    database,
  );
  const events = [{ amount: 1 }, { amount: 10, ending: 'throw' }, { amount: 100, ending: 'reject' }, { amount: 1_000 }];
  const results = await Promise.all(events.map((data) => send('add', 'a', data)));
  expect(await database.query('select total from counter')).toEqual([{ total: 1_001 }]);
  expect(results.map(({ outcome }) => outcome)).toEqual(['applied', 'failed', 'rejected', 'applied']);
  const [memory, tables] = await memoryAndTables();
  expect(memory).toEqual(tables);
});
