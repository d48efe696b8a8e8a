import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDatabase } from '../support/database.ts';
import type { LogLine } from '../support/recording-logger.ts';
import { spawnCli } from '../support/run-cli.ts';

async function startRun(env: Record<string, string> = {}) {
  const database = await createDatabase();
  const STATEROOM_APP = join(import.meta.dirname, '../support/ledger-app.ts');
  const run = spawnCli(['run'], {
    env: { DATABASE_URL: database.url, STATEROOM_APP, HTTP_PORT: '0', STATUS_INTERVAL_MS: '100', ...env },
  });
  const lines = (): LogLine[] =>
    run.printed.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const logged = async (name: string, holds = (_line: LogLine): unknown => true) => {
    const find = () => lines().find((line) => line.name === name && holds(line));
    await expect.poll(find, { message: name, timeout: 50_000 }).toBeDefined();
    return find()!;
  };
  const post = async (type: string, data: object) => {
    await logged('worker.running');
    const body = JSON.stringify({
      specversion: '1.0',
      source: 'test',
      id: crypto.randomUUID(),
      type,
      subject: 'a',
      data,
    });
    const headers = { 'content-type': 'application/cloudevents+json' };
    return fetch(`${(await logged('http.listening')).url}/events`, { method: 'POST', headers, body });
  };
  return { ...run, database, lines, logged, post };
}

test('the log stays JSON whatever a handler does, and SIGTERM finishes what is in flight', async () => {
  const { child, ended, database, lines, logged, post } = await startRun();
  await post('misbehave', {});
  await post('unknown\x1b', {});
  expect(await logged('app.console')).toMatchObject({ level: 30, msg: 'two\nlines' });
  await logged('app.console', ({ level, msg }) => level === 40 && msg === 'a complaint');
  await logged('process.warning', ({ msg }) => msg === 'a warning');
  expect((await logged('process.unhandled-rejection')).msg).toContain('a forgotten promise');
  expect(await logged('worker.status', ({ latencyMs }) => latencyMs)).toMatchObject({
    eventsPerSecond: expect.any(Number),
    outcomes: { failed: 0 },
    latencyMs: { p99: expect.any(Number) },
    rssBytes: expect.any(Number),
  });
  const metrics = await (await fetch(`${(await logged('http.listening')).url}/metrics`)).text();
  for (const sample of [
    'events_total{outcome="applied"} 1',
    String.raw`ignored_events_total{type="unknown\\u001b"} 1`,
    'event_duration_seconds_count 2',
  ])
    expect(metrics).toContain(`stateroom_${sample}\n`);

  const sentMs = Date.now();
  const slow = post('post', { amount: 7, waitMs: 1_500 });
  await logged('worker.status', ({ inFlight, time }) => inFlight === 1 && (time as number) > sentMs);
  child.kill('SIGTERM');
  expect((await slow).ok).toBe(true);
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
  expect(await database.query('select balance from account')).toEqual([{ balance: 7 }]);
  expect(lines().filter(({ name }) => typeof name !== 'string')).toEqual([]);
  expect(lines().at(-1)).toMatchObject({ name: 'worker.stopped' });
  expect((await ended).stdout).not.toContain(new URL(database.url).password);
});

test('a handler that hangs does not keep the worker past its deadline', async () => {
  const { child, ended, database, logged, post } = await startRun({ SHUTDOWN_TIMEOUT_MS: '200' });
  const hanging = post('post', { amount: 7, waitMs: 600_000 });
  await logged('worker.status', ({ inFlight }) => inFlight === 1);
  child.kill('SIGINT');
  expect((await hanging).status).toBe(503);
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
  expect(await logged('worker.stop-timeout')).toMatchObject({ inFlight: 1 });
  expect(await database.query('select from stateroom.event')).toEqual([]);
});

test('an exception outside any event ends the worker, after the commit of the event that left it', async () => {
  const { ended, database, lines, post } = await startRun();
  await post('misbehave', { crash: true });
  expect(await ended).toMatchObject({ code: 1, stderr: '' });
  expect(lines().at(-1)).toMatchObject({ name: 'command.failed', code: 'UNCAUGHT_EXCEPTION' });
  expect(await database.query('select outcome from stateroom.event')).toEqual([{ outcome: 'applied' }]);
});

test('a signal while the app is being imported is a clean stop', async () => {
  const { child, ended, logged } = await startRun();
  await logged('worker.starting');
  child.kill('SIGTERM');
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
});
