import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { defineEntity, type MikroORM, p } from '@mikro-orm/postgresql';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { defineAggregate } from '../../src/index.ts';
import { createDatabase } from '../support/database.ts';
import { startApp } from '../support/start-app.ts';

const budgetBytes = 100_000;
const Team = defineEntity({ name: 'Team', properties: { id: p.text().primary() } });
const Player = defineEntity({
  name: 'Player',
  properties: {
    id: p.text().primary(),
    notes: p.text(),
    team: () => p.manyToOne(Team).nullable().deleteRule('set null'),
  },
});

/** The teams `t1` to `t100`, and players `p1` onwards of `t1` with notes of these lengths, who start outside memory. */
async function startClub(noteLengths: number[]) {
  const database = await createDatabase();
  const gate = Promise.withResolvers<void>();
  const waiting: string[] = [];
  onTestFinished(() => gate.resolve());
  const teams = defineAggregate(Team)
    .on('meet', z.object({}), () => {})
    .remove('disband', z.object({}));
  const players = defineAggregate(Player, { preload: false })
    .on('greet', z.object({}), () => {})
    .on('wait', z.object({}), (_player, { key }) => {
      waiting.push(key);
      return gate.promise;
    });
  const setup = async (orm: MikroORM) => {
    await orm.schema.update();
    await database.query("insert into team select 't' || n from generate_series(1, 100) n");
    await database.query(
      "insert into player (id, notes, team_id) select 'p' || n, repeat('x', size), 't1' from unnest($1::int[]) with ordinality v(size, n)",
      [noteLengths],
    );
  };
  const app = { orm: { entities: [Team, Player] }, aggregates: [teams, players], setup };
  const running = await startApp({ ...app, memoryBudgetMiB: budgetBytes / 2 ** 20 }, database);
  const outcomesOf = (type: string, keys: string[]) =>
    Promise.all(keys.map(async (key) => (await running.send(type, key)).outcome));
  return { ...running, workingSet: running.core.workingSet!, waiting, outcomesOf };
}

const playersUpTo = (count: number) => Array.from({ length: count }, (_, index) => `p${index + 1}`);

test('the heap stays flat once nothing has to leave', async () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  const { send, workingSet } = await startClub([0.99 * budgetBytes]);
  await send('greet', 'p1');
  const heapAfter = async (uses: number) => {
    for (let use = 0; use < uses; use++)
      await workingSet.use({ aggregate: 'team', key: `t${1 + (use % 3)}` }, () => {});
    collectGarbage();
    return process.memoryUsage().heapUsed;
  };
  const before = await heapAfter(1_000);
  expect((await heapAfter(50_000)) - before).toBeLessThan(1_500_000);
});

test.each([0.6, 3])('a slow aggregate of %s budgets keeps no other waiting, and they load together', async (share) => {
  const { send, store, waiting, workingSet, outcomesOf } = await startClub([share * budgetBytes, ...Array(99).fill(1)]);
  send('wait', 'p1').catch(() => {});
  await expect.poll(() => waiting).toEqual(['p1']);
  send('greet', 'p1').catch(() => {});
  const load = vi.spyOn(store, 'load');
  let outcomes: string[] = [];
  void outcomesOf('greet', playersUpTo(100).slice(1)).then((all) => (outcomes = all), String);
  await expect.poll(() => outcomes).toEqual(Array(99).fill('applied'));
  expect(load.mock.calls.length).toBeLessThan(30);
  expect(workingSet.bytes).toBeLessThan(Math.max(share + 0.01, 1) * budgetBytes);
});

test.each([0.1, 0.3])(
  'a burst for aggregates of %s budgets each, among small ones, keeps the budget',
  async (share) => {
    const { core, workingSet, outcomesOf } = await startClub(Array(20).fill(share * budgetBytes));
    const sizes: number[] = [];
    core.observers.add({ finished: () => void sizes.push(workingSet.bytes) });
    expect(await outcomesOf('greet', playersUpTo(20))).toEqual(Array(20).fill('applied'));
    expect(Math.max(...sizes)).toBeLessThanOrEqual(budgetBytes);
  },
);

test('an aggregate that leaves memory while a cascade changes it is not taken for deleted', async () => {
  const { send, waiting, outcomesOf } = await startClub(Array(40).fill(4_000));
  await send('greet', 'p40');
  send('wait', 'p39').catch(() => {});
  await expect.poll(() => waiting).toEqual(['p39']);
  await send('disband', 't1');
  expect(await outcomesOf('greet', ['p40'])).toEqual(['applied']);
});
