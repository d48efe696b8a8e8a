import type pg from 'pg';
import type { FineEvent } from '../../examples/fines/fine-event.ts';
import { requireRival } from '../rivals/require-rival.ts';
import type { Contender, TrialInput } from '../trial.ts';
import { evolve, type FineState } from '../workloads/fine-state.ts';
import { databaseLanes, inLanes } from './in-lanes.ts';

interface Recorded {
  readonly type: 'fine-event';
  readonly data: FineEvent & { readonly seq: number };
}

const addStep = 'insert into step (fine_id, seq, type, occurred_at) values ($1, $2, $3, $4)';
const createSql = `with fine as (
  insert into fine (id, stage, amount, points, article_id, vehicle_class_id) values ($1, $3, $5, $6, $7, $8)) ${addStep}`;
const changeSql = `with fine as (
    update fine set stage = $3, amount = coalesce($5, amount), expenses = expenses + $6, paid = paid + coalesce($7::numeric, 0)
    where id = $1),
  payment as (insert into payment (fine_id, amount, occurred_at) select $1, $7, $4 where $7 is not null) ${addStep}`;

/** A command handler on a stream for each fine, and an inline projection that keeps the same tables in one statement. */
export async function start({ databaseUrl }: TrialInput): Promise<Contender> {
  const { CommandHandler } = requireRival('@event-driven-io/emmett');
  const { getPostgreSQLEventStore } = requireRival('@event-driven-io/emmett-postgresql');
  const projection = {
    canHandle: ['fine-event'],
    async handle(events: Recorded[], { connection }: { connection: { client: pg.Client } }): Promise<void> {
      for (const event of events) await connection.client.query(statementOf(event));
    },
  };
  const store = getPostgreSQLEventStore(databaseUrl, { projections: [{ type: 'inline', projection }] });
  await store.schema.migrate();
  const handle = CommandHandler({
    initialState: () => null,
    evolve: (state: FineState | null, { data }: Recorded) => evolve(state, data),
  });
  const apply = (event: FineEvent): Promise<unknown> =>
    handle(store, `fine-${event.subject}`, (state: FineState | null): Recorded => {
      return { type: 'fine-event', data: { ...event, seq: (state?.steps.length ?? 0) + 1 } };
    });
  return { run: (file) => inLanes(file, databaseLanes, apply), stop: () => store.close() };
}

function statementOf({ data: { subject, seq, type, time, data } }: Recorded): pg.QueryConfig {
  const step = [subject, seq, type, time];
  if (type === 'create-fine')
    return {
      name: 'create',
      text: createSql,
      values: [...step, data.amount, data.points, data.article, data.vehicleClass],
    };
  const amount = type === 'add-penalty' ? data.amount : null;
  const expense = type === 'send-fine' ? data.expense : 0;
  return {
    name: 'change',
    text: changeSql,
    values: [...step, amount, expense, type === 'payment' ? data.paymentAmount : null],
  };
}
