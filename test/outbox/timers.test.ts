import { expect, onTestFinished, test } from 'vitest';
import { startApp } from '../support/start-app.ts';
import { createBoxes, eventually, faults, gates, type Script, scriptedApp } from './scripted-app.ts';

const hourMs = 3_600_000;

async function start() {
  const database = await createBoxes();
  const engine = await startApp(scriptedApp, database);
  const settled = () => eventually(() => expect(engine.core.followUps.isSettled(Date.now())).toBe(true));
  return { ...database, ...engine, settled };
}

test('a timer fires once, not before its time, and across a restart', async () => {
  const database = await createBoxes();
  const first = await startApp(scriptedApp, database, undefined, { time: 'none' });
  await first.send('do', 'a', {
    schedule: [
      ['soon', 300, { note: 'rang' }],
      ['far', 1e12, { note: 'no' }],
    ],
  });
  const dueMs = Number((await database.query('select min(due_ms) from stateroom.timer'))[0]!.min);
  await first.stop();
  const second = await startApp(scriptedApp, database);
  await eventually(async () => expect(await database.notes()).toEqual({ a: 'rang' }));
  const [fired] = await database.query("select seen_at from stateroom.event where source = 'stateroom:box'");
  expect(fired!.seen_at.getTime()).toBeGreaterThanOrEqual(dueMs);
  await second.stop();
  const third = await startApp(scriptedApp, database);
  await third.send('do', 'a', { schedule: [['soon', 200, { note: 'again' }]] });
  await eventually(async () => expect(await database.notes()).toEqual({ a: 'rang again' }));
  expect(await database.query('select name from stateroom.timer')).toEqual([{ name: 'far' }]);
});

test('within one transaction and across several, the last word on a name counts', async () => {
  const { send, query } = await start();
  const set = (name: string, hours: number): Script => ({ schedule: [[name, hours * hourMs, {}]] });
  const long = 'k'.repeat(300);
  const events: [string, string, Script][] = [
    ['do', 'a', set('replaced', 1)],
    ['do', 'a', set('replaced', 2)],
    ['do', 'a', set('cancelled', 1)],
    ['do', 'a', { cancel: 'cancelled' }],
    ['do', 'a', { cancel: 'replaced', end: 'reject' }],
    ['do', `${long}1`, set('kept', 4)],
    ['do', `${long}2`, set('removed', 1)],
    ['drop', `${long}2`, set('removed too', 1)],
    ['do', `${long}2`, set('new', 3)],
  ];
  const time = '2100-01-01T00:00:00Z';
  const timers = () =>
    query('select name, ((due_ms - $1) / $2)::int as hours from stateroom.timer order by due_ms', [
      Date.parse(time),
      hourMs,
    ]);
  const expected = [
    { name: 'replaced', hours: 2 },
    { name: 'new', hours: 3 },
    { name: 'kept', hours: 4 },
  ];
  await Promise.all(events.map((event) => send(...event, { time })));
  expect(await timers()).toEqual(expected);
  await query('delete from stateroom.timer');
  for (const event of events) await send(...event, { time });
  expect(await timers()).toEqual(expected);
});

test.for<[string, string, Script, string | undefined]>([
  ['a cancel wins', 'do', { cancel: 't' }, ''],
  ['a replacement wins', 'do', { schedule: [['t', 0, { note: 'new' }]] }, 'new'],
  ['a removal wins', 'drop', {}, undefined],
  ['a rejected cancel does not win', 'do', { cancel: 't', end: 'reject' }, 'rang'],
])('when the timer already waits for the lock, %s', async ([, type, script, notes]) => {
  const engine = await start();
  const gate = Promise.withResolvers<void>();
  gates.set('lock', gate.promise);
  const sent = [
    engine.send('do', 'a', { schedule: [['t', 0, { note: 'rang' }]] }),
    engine.send(type, 'a', { ...script, gate: 'lock' }),
  ];
  await sent[0];
  await eventually(() => expect(engine.core.status.inFlight).toBe(2));
  gate.resolve();
  await sent[1];
  await engine.settled();
  expect((await engine.notes()).a).toBe(notes);
  expect(await engine.count('timer')).toBe(0);
});

test('the timers of a held aggregate wait, so that a cancel among its dead letters still wins', async () => {
  const engine = await start();
  await Promise.all([
    engine.send('do', 'a', {
      schedule: [
        ['cancelled', 0, { note: 'no' }],
        ['kept', 0, { note: 'rang' }],
      ],
    }),
    engine.send('do', 'a', { note: 'mended', cancel: 'cancelled', end: 'throw' }),
    engine.send('do', 'b', { schedule: [['t', 0, { note: 'rang' }]] }),
  ]);
  await engine.settled();
  expect([await engine.notes(), await engine.count('timer')]).toEqual([{ a: '', b: 'rang' }, 2]);
  faults.isBroken = false;
  onTestFinished(() => {
    faults.isBroken = true;
  });
  await engine.core.release('redrive', {});
  await engine.settled();
  expect([await engine.notes(), await engine.count('timer')]).toEqual([{ a: 'mended rang', b: 'rang' }, 0]);
});

test('a timer whose event fails becomes a dead letter, and goes with it', async () => {
  const engine = await start();
  await engine.send('do', 'a', { schedule: [['t', 0, { note: 'refused' }]] });
  await engine.settled();
  expect(await engine.query('select outcome from stateroom.dead_letter')).toEqual([{ outcome: 'failed' }]);
  expect(await engine.count('timer')).toBe(0);
});
