import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import app from '../../examples/bookings/app.ts';
import { createDatabase, type TestDatabase } from '../support/database.ts';
import { runCli } from '../support/run-cli.ts';
import { eventMessage, startApp } from '../support/start-app.ts';
import { createBoxes, eventually, type Script, scriptedApp } from './scripted-app.ts';

const example = join(import.meta.dirname, '../../examples/bookings');
const log = readFileSync(join(example, 'events.jsonl'), 'utf8');

async function replay({ url }: TestDatabase, stdin: string, ...flags: string[]) {
  const args = ['replay', '-', '--json', '--app', join(example, 'app.ts'), ...flags];
  const { stdout, stderr } = await runCli(args, { env: { DATABASE_URL: url }, stdin });
  return JSON.parse(stdout || JSON.stringify(stderr));
}

const statuses = async ({ query }: TestDatabase) =>
  (await query('select status from booking order by id')).map(({ status }) => status);
const everything = ({ query }: TestDatabase) =>
  Promise.all(
    ['show', 'booking', 'stateroom.timer', 'stateroom.outbox'].map((table) =>
      query(`select * from ${table} order by id`),
    ),
  );

test("timers follow the log's time, nothing is left to send, and a second replay changes nothing", async () => {
  const database = await createDatabase();
  const summary = { applied: 7, rejected: 0, emittedDropped: 1, emittedSent: 0, timersLeft: 1 };
  expect(await replay(database, log, '--dry-run')).toMatchObject(summary);
  expect(await replay(database, log)).toMatchObject(summary);
  expect(await statuses(database)).toEqual(['confirmed', 'expired', 'reserved']);
  const before = await everything(database);
  expect(before[3]).toEqual([]);
  expect(await replay(database, log)).toMatchObject({ applied: 0, duplicate: 5, timersLeft: 1 });
  const late = '{"id":"6","type":"pay","subject":"b3","time":"2025-03-01T11:00:00Z"}';
  expect(await replay(database, late, '--dry-run')).toMatchObject({ applied: 2, rejected: 1, timersLeft: 0 });
  expect(await everything(database)).toEqual(before);

  await startApp(app, database);
  await eventually(async () => expect(await statuses(database)).toEqual(['confirmed', 'expired', 'expired']));
});

test('--until fires the timers up to its time, if the log goes on past it', async () => {
  const [cut, short] = [await createDatabase(), await createDatabase()];
  await replay(cut, log, '--until', '2025-03-01T10:18:00Z');
  expect(await statuses(cut)).toEqual(['confirmed', 'expired']);
  await replay(short, log.split('\n').slice(0, 3).join('\n'), '--until', '2025-03-01T10:18:00Z');
  expect(await statuses(short)).toEqual(['reserved', 'reserved']);
});

test('each event of a log comes after all that is due before it, however the log is batched or resumed', async () => {
  const tell = (note: string): Script => ({ send: [['all', { note }]] });
  const scripts: [atMs: number, key: string, script: Script][] = [
    [
      0,
      'a',
      {
        schedule: [
          ['x', 30, tell('x')],
          ['y', 10, { ...tell('y'), schedule: [['z', 5, tell('z')]] }],
        ],
      },
    ],
    [
      1,
      'b',
      {
        schedule: [
          ['v', 19, { send: [['a', { cancel: 'x' }]] }],
          ['w', 49, tell('w')],
        ],
      },
    ],
    [2, 'c', { send: [['all', { note: '1', ...tell('2') }]] }],
    [2, 'd', { ...tell('no'), note: 'refused' }],
    [3, 'all', { note: '3' }],
    [40, 'all', { note: '4' }],
    [
      50,
      'all',
      {
        note: '5',
        schedule: [
          ['now', 0, { note: '6' }],
          ['later', 1, { note: 'no' }],
        ],
      },
    ],
  ];
  const messages = scripts.map(([atMs, key, script], id) =>
    eventMessage('do', key, script, { id, time: new Date(atMs) }),
  );
  for (const limits of [{}, { maxEventsInFlight: 1 }]) {
    const database = await createBoxes();
    // The first run stops without catching up, as one that is interrupted does.
    for (const isLast of [false, true]) {
      const { core, stop } = await startApp({ ...scriptedApp, limits }, database, undefined, {
        time: 'log',
        ordered: true,
      });
      await Promise.all(messages.map((message) => core.submit(message)));
      if (isLast) await core.followUps.catchUp();
      await stop();
    }
    expect((await database.notes()).all).toBe('1 2 3 y z 4 w 5 6');
  }
});
