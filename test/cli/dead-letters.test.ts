import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { partitionedApp } from '../scaling/partitioned-app.ts';
import { createDatabase } from '../support/database.ts';
import ledger, { broken } from '../support/ledger-app.ts';
import { runCli } from '../support/run-cli.ts';
import { startApp } from '../support/start-app.ts';

/** Dead letters: 1 failed and 2 held for "a"; 3 failed and 4 held for "b"; 5 unreadable. */
async function given() {
  const database = await createDatabase();
  const engine = await startApp(ledger, database);
  for (const key of ['a', 'b']) {
    await engine.send('fragile', key, { amount: 1 }, { id: `${key}1` });
    await engine.send('post', key, { amount: 10 }, { id: `${key}2` });
  }
  await engine.core.submit({ value: Buffer.from([0xff, 0]), position: { file: 'in\x1b[2J.jsonl', line: 7 } });
  const env = { DATABASE_URL: database.url, LOG_LEVEL: 'silent' };
  const cli = (...args: string[]) => runCli(['dead-letters', ...args], { env });
  const json = async (...args: string[]) => {
    const { code, stdout, stderr } = await cli(...args, '--json');
    expect(stderr).toBe('');
    return { code, value: JSON.parse(stdout) };
  };
  const ids = async (...args: string[]) => (await json('list', ...args)).value.map(({ id }: { id: number }) => id);
  const applied = async () =>
    (await database.query('select event_id from entry order by account_id, place')).map((row) => row.event_id);
  return { engine, cli, json, ids, applied };
}

function mendHandler() {
  broken.clear();
  onTestFinished(() => void broken.add('fragile'));
}

test('list and show need no app and no ownership', async () => {
  const { cli, json, ids } = await given();
  expect(await ids()).toEqual([1, 2, 3, 4, 5]);
  expect(await ids('--key', 'b')).toEqual([3, 4]);
  expect(await ids('--outcome', 'held', '--aggregate', 'account')).toEqual([2, 4]);
  expect(await ids('--after', '1', '--limit', '2')).toEqual([2, 3]);
  const { stdout } = await cli('list', '--limit', '1');
  expect(stdout).toMatch(/^1 +failed +account +a +fragile +a1 +HANDLER_THREW: .*broken\nThere are more.*--after 1/m);

  const [first, last] = (await json('show', '1', '5')).value;
  expect(first).toMatchObject({ event: { id: 'a1' }, holds: [{ aggregate: 'account', key: 'a' }], attempts: 1 });
  expect(JSON.parse(first.message.value).data).toEqual({ amount: 1 });
  expect(last.message.value).toEqual({ base64: '/wA=' });
  expect((await cli('show', '5')).stdout).toContain('file in\\u001b[2J.jsonl, line 7');
});

test('a running worker redrives and discards, and releases what was held, in order', async () => {
  const { cli, json, ids, applied, engine } = await given();
  expect(await json('redrive', '1')).toMatchObject({ code: 3, value: { matched: 1, failed: 1, by: 'worker' } });
  expect((await cli('redrive', '1')).stdout).toContain('restart the worker first');
  expect(await json('discard', '3')).toMatchObject({ code: 0, value: { discarded: 1, applied: 1 } });
  mendHandler();
  expect(await json('redrive', '--key', 'a')).toMatchObject({ code: 0, value: { matched: 2, applied: 2 } });
  expect(await applied()).toEqual(['a1', 'a2', 'b2']);
  expect(await ids()).toEqual([5]);
  const [memory, tables] = await engine.memoryAndTables();
  expect(memory).toEqual(tables);
});

test('without a worker, the command does it itself', async () => {
  const { cli, json, ids, applied, engine } = await given();
  await engine.stop();
  expect(await cli('redrive', '--all')).toMatchObject({ code: 1, stderr: expect.stringContaining('APP_NOT_FOUND') });
  mendHandler();
  const app = ['--app', join(import.meta.dirname, '../support/ledger-app.ts')];
  expect(await json('redrive', '--all', ...app)).toMatchObject({
    code: 3,
    value: { applied: 4, rejected: 1, by: 'command' },
  });
  expect(await applied()).toEqual(['a1', 'a2', 'b1', 'b2']);
  expect((await cli('discard', '--outcome', 'rejected', ...app)).stdout).toBe(
    '1 dead letter matched.\n  discarded  1\n',
  );
  expect(await ids()).toEqual([]);
});

test('a choice that is missing or mistyped changes nothing', async () => {
  const { cli, ids } = await given();
  for (const args of [[], [''], ['a'], ['1', '--all'], ['--outcome', 'lost']])
    expect((await cli('discard', ...args)).code).toBe(2);
  expect(await cli('discard', '1', '99')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no dead letter 99'),
  });
  expect((await cli('discard', '--key', '')).stdout).toContain('0 dead letters matched');
  expect(await ids()).toHaveLength(5);
});

test('a database that Stateroom never used has none, and stays untouched', async () => {
  const { url, query } = await createDatabase();
  expect(await runCli(['dead-letters', 'list', '--database-url', url])).toMatchObject({
    code: 0,
    stdout: 'No dead letters.\n',
  });
  expect(await query("select from pg_namespace where nspname = 'stateroom'")).toEqual([]);
});

test('a held letter names the failed ones that it waits for, however far their holds have spread', async () => {
  const database = await createDatabase();
  const { send } = await startApp(partitionedApp().app, database);
  const cli = (...args: string[]) => runCli(['dead-letters', ...args], { env: { DATABASE_URL: database.url } });
  const waits = async () =>
    Object.fromEntries(
      JSON.parse((await cli('list', '--json')).stdout).map(({ id, waitsFor }: never) => [id, waitsFor]),
    );
  await send('fragile', 'a', { amount: 1 });
  await send('fragile', 'b', { amount: 1 });
  await send('pair', 'a', { other: 'c' });
  await send('pair', 'c', { other: 'b' });
  await send('post', 'c', { amount: 1 });
  expect(await waits()).toEqual({ 1: [], 2: [], 3: [1], 4: [1, 2], 5: [1, 2] });
  await cli('discard', '1');
  // The third is now rejected, since the account was never made.
  expect(await waits()).toEqual({ 2: [], 3: [], 4: [2], 5: [2] });
  expect((await cli('list', '--key', 'c')).stdout).toMatch(/^5 .*HELD: Waits for dead letter 2$/m);
  expect((await cli('show', '5')).stdout).toMatch(/Waits for +dead letter 2$/m);
});
