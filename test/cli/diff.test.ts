import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDatabase, type TestDatabase } from '../support/database.ts';
import { finesSample, jsonLines } from '../support/fines-sample.ts';
import { finesApp, runCli } from '../support/run-cli.ts';

const events = finesSample(60);

async function replayed(input: readonly unknown[], app = finesApp) {
  const database = await createDatabase();
  const env = { DATABASE_URL: database.url };
  expect((await runCli(['replay', '-', '--app', app], { env, stdin: jsonLines(input) })).code).toBe(0);
  return database;
}

function diff(left: Pick<TestDatabase, 'url'>, right: Pick<TestDatabase, 'url'>, ...flags: string[]) {
  return runCli(['diff', left.url, right.url, '--app', finesApp, ...flags]);
}

test('names exactly the fines that a changed payment handler affects', async () => {
  const left = await replayed(events);
  const right = await replayed(events, join(import.meta.dirname, 'fixtures/fines-with-fee.ts'));
  const payments = events.filter(({ type }) => type === 'payment');
  const affected = new Set(
    payments.filter(({ data }) => Number(data.paymentAmount) > 50).map(({ subject }) => subject),
  );
  expect(affected.size).toBeGreaterThan(1);
  expect(affected.size).toBeLessThan(new Set(payments.map(({ subject }) => subject)).size);

  const { code, stdout } = await diff(left, right, '--json');
  const { differences, ...summary } = JSON.parse(stdout);
  expect(code).toBe(3);
  expect(summary).toEqual({
    compared: 60,
    changed: affected.size,
    onlyLeft: 0,
    onlyRight: 0,
    referenceRows: 0,
    complete: true,
  });
  expect(new Set(differences.map(({ key }: { key: string }) => key))).toEqual(affected);
  expect(await diff(left, right, '--ignore', 'fine.paid,payment.amount')).toMatchObject({ code: 0 });
  expect(await diff(left, left)).toMatchObject({ code: 0, stdout: 'Compared 60 aggregates: no differences.\n' });
});

test('prints fields, rows, aggregates and references that differ, over several batches', async () => {
  const [left, right] = [await replayed([]), await replayed([])];
  const rows = `
    insert into fine select 'F' || n, 'new', 10, 0, 0, 0, 1, 'A' from generate_series(1001, 3500) n;
    insert into payment (fine_id, amount, occurred_at) values ('F1001', 5, '2024-01-01Z'), ('F1001', 5, '2024-01-01Z');`;
  await left.query(
    `${rows} delete from fine where id = 'F3400'; insert into step values ('F2500', 1, 'x', '2024-01-01Z')`,
  );
  await right.query(`${rows} delete from fine where id = 'F1500'; insert into article values (402);
    update fine set paid = 1, stage = e'\\x1b[2J' where id = 'F2500'`);
  expect((await diff(left, right)).stdout.split('\n')).toEqual([
    'references',
    '  + article (id 402)',
    'fine "F1500" is only on the left',
    'fine "F2500"',
    '  ~ fine (id "F2500"): stage "new" -> "\\u001b[2J", paid 0.00 -> 1.00',
    '  - step (fine_id "F2500", seq 1): type "x", occurred_at "2024-01-01 00:00:00+00"',
    'fine "F3400" is only on the right',
    '',
    'Compared 2,500 aggregates: 1 changed, 1 only on the left, 1 only on the right, 1 different among the reference rows.',
    '',
  ]);
});

test('--ignore-generated matches rows by content, and leaves out clock columns', async () => {
  const [left, right] = [await replayed(events), await replayed(events)];
  await left.query('alter table step alter occurred_at set default now()');
  await right.query('update payment set id = 10000 - id; update step set occurred_at = now()');
  expect((await diff(left, right)).code).toBe(3);
  expect((await diff(left, right, '--ignore-generated')).code).toBe(0);

  const [{ fine_id, amount }] = (await left.query('select * from payment where id = 1')) as [Record<string, string>];
  await right.query('update payment set amount = 0 where id = 9999');
  const { differences } = JSON.parse((await diff(left, right, '--ignore-generated', '--json')).stdout);
  const row = { table: 'payment', row: { id: '1' }, left: { amount }, right: { amount: '0.00' } };
  expect(differences).toEqual([{ aggregate: 'fine', key: fine_id, kind: 'changed', rows: [row] }]);
});

test('says which side is at fault, shows no password, and creates nothing', async () => {
  const [left, empty] = [await replayed([]), await createDatabase()];
  const missing = await diff(left, empty, '--json');
  expect(missing).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('The right database: ') });
  expect(await empty.query("select from pg_class where relname in ('fine', 'owner')")).toEqual([]);
  const mistyped = await diff({ url: 'postgre//me:hunter2@localhost/x' }, left);
  expect(mistyped).toMatchObject({ code: 2, stderr: expect.stringContaining('The left database is neither') });
  expect(mistyped.stderr).not.toContain('hunter2');
  expect(await diff(left, left, '--ignore', 'fine.payd')).toMatchObject({ code: 2 });
});
