import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { generateFines } from '../../examples/fines/generate.ts';
import { createDatabase } from '../support/database.ts';
import { finesApp, runCli } from '../support/run-cli.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

const withHistory = join(import.meta.dirname, 'fixtures/fines-with-history.ts');
/** Without the payments' serial keys, which each start of the engine draws anew. */
const rowsSql = `
  select (select json_agg(f) from (select id, stage, amount::text, expenses::text, paid::text, points::text, article_id::text,
      vehicle_class_id from fine where id = $1) f) as "Fine",
    to_json(array(select s from (select fine_id, seq::text, type, (occurred_at at time zone 'UTC') || '+00' as occurred_at
      from step t where fine_id = $1 order by t.seq) s)) as "Step",
    to_json(array(select p from (select fine_id, amount::text, (occurred_at at time zone 'UTC') || '+00' as occurred_at
      from payment where fine_id = $1 order by id) p)) as "Payment"`;

test('history --at equals a replay --until, for sampled fines, half of them older than their history', async () => {
  const events = [...generateFines({ fines: 150 })];
  const log = join(await temporaryFolder(), 'fines.jsonl');
  await writeFile(log, events.map((event) => JSON.stringify(event)).join('\n'));
  const [recorded, replayed] = await Promise.all([createDatabase(), createDatabase()]);
  const run = async (url: string, app: string, ...args: string[]) => {
    const { code, stdout, stderr } = await runCli([...args, '--app', app, '--json'], { env: { DATABASE_URL: url } });
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  };
  const switchedOn = events.findIndex(({ id }) => id === 'G75-1');
  await run(recorded.url, finesApp, 'replay', log, '--until', events[switchedOn]!.id);
  await run(recorded.url, withHistory, 'replay', log);

  const samples = events.filter((_, index) => index > switchedOn && index % 45 === 0);
  expect(new Set(samples.map(({ type }) => type)).size).toBeGreaterThan(3);
  expect(new Set(samples.map(({ subject }) => Number(subject.slice(1)) <= 75)).size).toBe(2);
  for (const { id, subject } of samples) {
    await run(replayed.url, finesApp, 'replay', log, '--until', id);
    const { rows, changedOutside } = await run(recorded.url, withHistory, 'history', 'fine', subject, '--at', id);
    for (const payment of rows.Payment) delete payment.id;
    expect([rows, changedOutside]).toEqual([...(await replayed.query(rowsSql, [subject])), false]);
  }
});
