import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDatabase } from '../support/database.ts';
import { finesSample, finesTables, jsonLines } from '../support/fines-sample.ts';
import { finesApp, runCli, spawnCli } from '../support/run-cli.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

test('after Ctrl-C, and after a kill in the middle of a commit, the same command ends in the same tables', async () => {
  const events = finesSample(100);
  const file = join(temporaryFolder({ 'a.jsonl': jsonLines(events) }), 'a.jsonl');
  const [database, undisturbed] = [await createDatabase(), await createDatabase()];
  const env = { DATABASE_URL: database.url, STATEROOM_APP: finesApp };
  const steps = async () => (await database.query('select from step').catch(() => [])).length;

  // Standard input stays open, so only the signal can end the command.
  const interrupted = spawnCli(['replay', '-'], { env });
  interrupted.child.stdin.write(jsonLines(events.slice(0, 100)));
  await expect.poll(steps, { timeout: 50_000 }).toBeGreaterThan(0);
  interrupted.child.kill('SIGINT');
  const { code, stdout } = await interrupted.ended;
  expect(code).toBe(1);
  expect(stdout).toContain(`: ${await steps()} applied.`);
  expect(stdout).toContain('To resume, run the same command again');

  // Holds a commit open, with its rows written, for the kill to land in.
  await database.query(`
    create function stall() returns trigger language plpgsql as 'begin perform pg_sleep(1); return null; end';
    create trigger stall after insert on stateroom.event execute function stall()`);
  const killed = spawnCli(['replay', file], { env });
  const stalled = "select from pg_stat_activity where datname = current_database() and wait_event = 'PgSleep'";
  await expect.poll(() => database.query(stalled), { timeout: 50_000 }).toHaveLength(1);
  killed.child.kill('SIGKILL');
  await killed.ended;
  await database.query('drop trigger stall on stateroom.event');

  const done = await steps();
  const resumed = await runCli(['replay', file, '--json'], { env });
  expect(JSON.parse(resumed.stdout)).toMatchObject({ duplicate: done, applied: events.length - done });
  await runCli(['replay', file], { env: { ...env, DATABASE_URL: undisturbed.url } });
  expect(await finesTables(database)).toEqual(await finesTables(undisturbed));
}, 120_000);
