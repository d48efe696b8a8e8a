import { startEngine } from 'stateroom';
import { expect, test } from 'vitest';
import { createDatabase } from '../support/database.ts';
import ledger from '../support/ledger-app.ts';
import { recordingLogger } from '../support/recording-logger.ts';

async function logOf(level: string, events: [type: string, key: string, amount: unknown][]) {
  const log = recordingLogger(level);
  await using engine = await startEngine(ledger, { databaseUrl: (await createDatabase()).url, logger: log.logger });
  const submitted = events.map(([type, subject, amount], at) =>
    engine.submit({
      specversion: '1.0',
      source: 'test',
      id: `e${at}`,
      type,
      subject,
      data: { amount, card: 'payload-text' },
    }),
  );
  await Promise.all(submitted);
  return log;
}

test('a library user is warned of each dead letter, with its cause and without its data', async () => {
  const { lines } = await logOf('warn', [
    ['post', 'a', 1],
    ['fragile', 'a', 1],
    ['post', 'a', 1],
    ['post', 'b', 'payload-text'],
  ]);
  expect(lines).toMatchObject([
    {
      name: 'event.failed',
      source: 'test',
      id: 'e1',
      type: 'fragile',
      key: 'a',
      position: { via: 'submit' },
      code: 'HANDLER_THREW',
      stack: expect.stringContaining('ledger-app.ts'),
    },
    { name: 'event.held', id: 'e2' },
    { name: 'event.rejected', code: 'INVALID_DATA' },
  ]);
  expect(JSON.stringify(lines)).not.toContain('payload-text');
});

test('a flood is summed up, and hides no failure', async () => {
  const flood = Array.from({ length: 100 }, () => ['post', 'a', 1] as [string, string, number]);
  const { named } = await logOf('warn', [['fragile', 'a', 1], ...flood, ['fragile', 'b', 1]]);
  expect(named('event.failed')).toHaveLength(2);
  expect(named('event.held')).toHaveLength(20);
  expect(named('event.flood')).toMatchObject([{ count: 80, causes: [{ outcome: 'held', code: 'HELD', count: 80 }] }]);
});

test('debug tells of every event', async () => {
  const { named, lines } = await logOf('debug', [
    ['post', 'a', 1],
    ['unknown', 'a', 1],
  ]);
  expect([...named('event.applied'), ...named('event.ignored')]).toMatchObject([{ level: 20 }, { level: 20 }]);
  expect(JSON.stringify(lines)).not.toContain('payload-text');
});
