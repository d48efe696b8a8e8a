// Road Traffic Fine Management Process, by Massimiliano de Leoni and Felix Mannhardt (TU Eindhoven),
// doi:10.4121/uuid:270fd440-1057-4fb9-89a9-b699b47990f5. Counts and the duration are from the publisher's header, the
// sequences from the GEDI project's feature table, and the sums were computed from the log in decimal arithmetic.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDatabase } from '../support/database.ts';
import { finesApp, spawnCli } from '../support/run-cli.ts';

const data = process.env.STATEROOM_TEST_DATA;
const events = 561_470;

const figuresSql = `
  with life as (
    select string_agg(type, ' ' order by seq) as types, (array_agg(type order by seq desc))[1] as last_type, fine_id,
      (array_agg(occurred_at order by seq desc))[1] - (array_agg(occurred_at order by seq))[1] as duration,
      min(seq) = 1 and max(seq) = count(*) as is_numbered
    from step group by fine_id
  ), variant as (select count(*) as fines from life group by types)
  select
    (select count(*)::int from fine) as fines,
    (select count(*)::int from step) as steps,
    (select json_object_agg(type, count) from (select type, count(*) from step group by type) t) as types,
    (select sum(extract(epoch from duration))::bigint from life) as "durationSeconds",
    (select count(*)::int from variant) as sequences,
    (select max(fines)::int from variant) as commonest,
    (select count(*)::int from payment) as payments,
    (select count(*)::int from payment where amount = 0) as "zeroPayments",
    (select sum(amount) from payment) as "sumOfPayments",
    (select sum(paid) from fine) as paid,
    (select sum(expenses) from fine) as expenses,
    (select count(*)::int from step a join step b on b.fine_id = a.fine_id and b.seq = a.seq + 1
      where a.occurred_at = b.occurred_at) as ties,
    (select count(*)::int from life join fine on id = fine_id where stage <> last_type or not is_numbered) as "outOfStep",
    (select count(*)::int from stateroom.dead_letter) as "deadLetters"`;

/** Any write gives a row another `xmin`, even one that leaves its values as they are. */
const fingerprintSql = ['fine', 'step', 'payment', 'stateroom.event', 'stateroom.dead_letter']
  .map((table) => `select '${table}' as name, count(*), sum(hashtext(t::text || xmin::text)) from ${table} t`)
  .join(' union all ');

test.skipIf(!data)(
  'the real log gives the published figures, and a second replay changes nothing',
  { timeout: 1_200_000 },
  async () => {
    const database = await createDatabase();
    const replay = async () => {
      const args = ['replay', join(data!, 'fines/events.jsonl.gz'), '--app', finesApp, '--json'];
      const { code, stdout, stderr } = await spawnCli(args, { env: { DATABASE_URL: database.url } }).ended;
      expect(code, stdout + stderr).toBe(0);
      return JSON.parse(stdout);
    };

    expect(await replay()).toMatchObject({ events, applied: events });
    await database.query('analyze');
    expect((await database.query(figuresSql))[0]).toEqual({
      fines: 150_370,
      steps: events,
      types: {
        'create-fine': 150_370,
        'send-fine': 103_987,
        'insert-fine-notification': 79_860,
        'add-penalty': 79_860,
        payment: 77_601,
        'send-for-credit-collection': 59_013,
        'insert-date-appeal-to-prefecture': 4_188,
        'send-appeal-to-prefecture': 4_141,
        'receive-result-appeal-from-prefecture': 999,
        'notify-result-appeal-to-offender': 896,
        'appeal-to-judge': 555,
      },
      durationSeconds: '4439047075200',
      sequences: 231,
      commonest: 56_482,
      payments: 77_601,
      zeroPayments: 3,
      sumOfPayments: '3601464.53',
      paid: '3601464.53',
      expenses: '1242539.04',
      ties: 12_018,
      outOfStep: 0,
      deadLetters: 0,
    });

    const before = await database.query(`${fingerprintSql} order by name`);
    expect(await replay()).toMatchObject({ events, duplicate: events });
    expect(await database.query(`${fingerprintSql} order by name`)).toEqual(before);
  },
);
