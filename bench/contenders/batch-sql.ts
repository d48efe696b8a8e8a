import { readFile } from 'node:fs/promises';
import pg from 'pg';
import type { FineEvent } from '../../examples/fines/fine-event.ts';
import { timeMs } from '../statistics.ts';
import type { Contender, TrialInput } from '../trial.ts';
import { evolve, type FineState } from '../workloads/fine-state.ts';

const eventsPerCommit = 1_000;

const sql = {
  created: `insert into fine (id, stage, amount, expenses, paid, points, article_id, vehicle_class_id)
    select * from unnest($1::text[], $2::text[], $3::numeric[], $4::numeric[], $5::numeric[], $6::int[], $7::int[], $8::text[])`,
  changed: `update fine f set stage = v.stage, amount = v.amount, expenses = v.expenses, paid = v.paid
    from unnest($1::text[], $2::text[], $3::numeric[], $4::numeric[], $5::numeric[]) v(id, stage, amount, expenses, paid)
    where f.id = v.id`,
  steps: `insert into step (fine_id, seq, type, occurred_at)
    select * from unnest($1::text[], $2::int[], $3::text[], $4::timestamptz[])`,
  payments: `insert into payment (fine_id, amount, occurred_at)
    select * from unnest($1::text[], $2::numeric[], $3::timestamptz[])`,
};

type Batch = Record<keyof typeof sql, unknown[][]>;

/** State in a map, four set-based statements a commit, and the next batch prepared while the last one is written. */
export async function start({ databaseUrl }: TrialInput): Promise<Contender> {
  const client = new pg.Client({ connectionString: databaseUrl, pipeline: true });
  await client.connect();
  const fines = new Map<string, FineState>();

  const prepare = (lines: readonly string[]): Batch => {
    const batch: Batch = { created: [], changed: [], steps: [], payments: [] };
    const isNew = new Map<string, boolean>();
    for (const line of lines) {
      const event: FineEvent = JSON.parse(line);
      const { subject, type, time, data } = event;
      if (!isNew.has(subject)) isNew.set(subject, !fines.has(subject));
      const fine = evolve(fines.get(subject), event);
      fines.set(subject, fine);
      batch.steps.push([subject, fine.steps.length, type, time]);
      if (type === 'payment') batch.payments.push([subject, data.paymentAmount, time]);
    }
    for (const [id, created] of isNew) {
      const { stage, amount, expenses, paid, points, article, vehicleClass } = fines.get(id)!;
      const row = [id, stage, amount / 100, expenses / 100, paid / 100];
      if (created) batch.created.push([...row, points, article, vehicleClass]);
      else batch.changed.push(row);
    }
    return batch;
  };

  const commit = (batch: Batch): Promise<unknown> => {
    const writes = Object.entries(batch)
      .filter(([, rows]) => rows.length > 0)
      .map(([name, rows]) => ({
        text: sql[name as keyof Batch],
        values: rows[0]!.map((_, column) => rows.map((row) => row[column])),
      }));
    return Promise.all([{ text: 'begin' }, ...writes, { text: 'commit' }].map((query) => client.query(query)));
  };

  const replay = async (file: string): Promise<void> => {
    const lines = (await readFile(file, 'utf8')).split('\n');
    let committed: Promise<unknown> | undefined;
    for (let from = 0; from < lines.length; from += eventsPerCommit) {
      const batch = prepare(lines.slice(from, from + eventsPerCommit));
      await committed;
      committed = commit(batch);
    }
    await committed;
  };
  return { run: (file) => timeMs(() => replay(file)), stop: () => client.end() };
}
