import { expect, test } from 'vitest';
import finesApp from '../../examples/fines/app.ts';
import { Memory } from '../../src/memory/memory.ts';
import { createDatabase } from '../support/database.ts';
import { finesApp as finesFile, spawnCli } from '../support/run-cli.ts';
import { startApp } from '../support/start-app.ts';

async function withFines(count: number, stage = "'create-fine'") {
  const database = await createDatabase();
  const running = await startApp(finesApp, database);
  await database.query(`
    set session_replication_role = replica;
    insert into fine select 'F' || n, ${stage}, 1, 0, 0, 0, 1, 'A' from generate_series(1, ${count}) n;
    analyze fine`);
  return { database, running };
}

async function replayIn(heapMiB: number, { database, running }: Awaited<ReturnType<typeof withFines>>) {
  await running.stop();
  const env = { DATABASE_URL: database.url, NODE_OPTIONS: `--max-old-space-size=${heapMiB}` };
  const { child, ended } = spawnCli(['replay', '-', '--app', finesFile], { env });
  child.stdin.end('{"id":"1","source":"test","type":"appeal-to-judge","subject":"F1"}\n');
  return ended;
}

test('a model of too many rows is refused before it is loaded', async () => {
  const { code, stderr } = await replayIn(64, await withFines(300_000));
  expect(stderr).toMatch(/does not fit the heap of 64 MiB: its rows need more than \d+ MiB.*--max-old-space-size/);
  expect(code).toBe(1);
});

// Only two of the larger values fit a page of V8's heap.
test.for([50_000, 90_000])(
  'too many values of %i bytes end the load with a message, and not a crash',
  async (bytes) => {
    const { code, stderr } = await replayIn(80, await withFines(1_500, `repeat('x', ${bytes}) || n`));
    expect(stderr).toMatch(/does not fit the heap of 80 MiB: it was full while loading "public"."fine"/);
    expect(code).toBe(1);
  },
);

test('timers, such as heartbeats, get turns all through a load', async () => {
  const { store } = (await withFines(30_000)).running;
  let turns = 0;
  const timer = setInterval(() => turns++, 0);
  const { rowCount } = await store.sessions.loader.loadAll(store.layout, new Memory(store.layout));
  clearInterval(timer);
  expect(rowCount).toBeGreaterThan(30_000);
  expect(turns).toBeGreaterThan(5);
});
