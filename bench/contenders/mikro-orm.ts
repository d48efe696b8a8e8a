import { type EntityManager, MikroORM } from '@mikro-orm/postgresql';
import { entities, Fine } from '../../examples/fines/entities.ts';
import type { FineEvent } from '../../examples/fines/fine-event.ts';
import { addMoney } from '../../examples/fines/money.ts';
import type { Contender, TrialInput } from '../trial.ts';
import { Line, Order } from '../workloads/orders-app.ts';
import { databaseLanes, inLanes } from './in-lanes.ts';

export function connect(databaseUrl: string, isOrders = false): Promise<MikroORM> {
  return MikroORM.init({
    entities: isOrders ? [Order, Line] : entities,
    dbName: 'bench',
    ensureDatabase: false,
    driverOptions: { connectionString: databaseUrl },
    pool: { max: databaseLanes },
  });
}

/** Plain MikroORM on the same entities, with one flush, and so one transaction, for each event. */
export async function start({ databaseUrl, contender, workload }: TrialInput): Promise<Contender> {
  const orm = await connect(databaseUrl, workload === 'orders');

  const reloadOrder = async ({ subject, data }: FineEvent): Promise<void> => {
    const em = orm.em.fork();
    const order = await em.findOneOrFail(Order, Number(subject), { populate: ['lines'], strategy: 'joined' });
    order.setQuantity(data.line as number, data.quantity as number);
    await em.flush();
  };

  const reloadFine = async (event: FineEvent): Promise<void> => {
    const em = orm.em.fork();
    // Only a payment needs the payments.
    const populate = event.type === 'payment' ? (['steps', 'payments'] as const) : (['steps'] as const);
    const fine =
      event.type === 'create-fine'
        ? create(em, event)
        : await em.findOneOrFail(Fine, event.subject, { populate, strategy: 'joined' });
    change(fine, event);
    await em.flush();
  };

  // A context for each fine, so that a flush compares that fine's entities and no others.
  const cache = new Map<string, { em: EntityManager; fine: Fine }>();
  const cachedFine = async (event: FineEvent): Promise<void> => {
    if (event.type === 'create-fine') {
      const em = orm.em.fork();
      cache.set(event.subject, { em, fine: create(em, event) });
    }
    const { em, fine } = cache.get(event.subject)!;
    change(fine, event);
    await em.flush();
  };

  const apply = workload === 'orders' ? reloadOrder : contender === 'cached' ? cachedFine : reloadFine;
  return {
    run: (file) => inLanes(file, databaseLanes, apply),
    submit: (line) => apply(JSON.parse(line)),
    stop: () => orm.close(),
  };
}

const money = (amount: unknown): string => (amount as number).toFixed(2);

function create(em: EntityManager, { subject, type, data }: FineEvent): Fine {
  return em.create(Fine, {
    id: subject,
    stage: type,
    amount: money(data.amount),
    expenses: '0.00',
    paid: '0.00',
    points: data.points as number,
    article: data.article as number,
    vehicleClass: data.vehicleClass as string,
  });
}

function change(fine: Fine, { type, time, data }: FineEvent): void {
  const occurredAt = new Date(time);
  if (type === 'send-fine') fine.expenses = addMoney(fine.expenses, money(data.expense));
  if (type === 'add-penalty') fine.amount = money(data.amount);
  if (type === 'payment') fine.pay(money(data.paymentAmount), occurredAt);
  fine.advance(type, occurredAt);
}
