import { scenario } from 'stateroom/testing';
import { expect, test } from 'vitest';
import app, { fines } from './app.ts';
import { Article, Fine, VehicleClass } from './entities.ts';

const empty = scenario(app).givenRows(Article, { id: 157 }).givenRows(VehicleClass, { id: 'A' });
const details = { amount: 35, points: 0, article: 157, vehicleClass: 'A' };
const create = { type: 'create-fine', subject: 'A1', data: details };
const created = empty.givenEvents(create);
const payment = (paymentAmount: number) => ({ type: 'payment', subject: 'A1', data: { paymentAmount } });

test('a new fine has its first step, and nothing paid', async () => {
  const { state } = await empty.when({ ...create, time: '2006-07-24T00:00:00Z' });
  const fine = state(fines, 'A1')!;
  expect([fine.stage, fine.amount, fine.paid, fine.article.id]).toEqual(['create-fine', '35.00', '0.00', 157]);
  expect(fine.steps.map(({ seq, occurredAt }) => [seq, occurredAt])).toEqual([[1, new Date('2006-07-24')]]);
});

test('a fine under an unknown article is rejected', async () => {
  const { outcome, reason } = await empty.when({ ...create, data: { ...details, article: 999 } });
  expect([outcome, reason?.code]).toEqual(['rejected', 'UNKNOWN_REFERENCE']);
});

test('payments add up to the cent', async () => {
  const { state } = await created.givenEvents(payment(0.1)).when(payment(0.2));
  expect(state(fines, 'A1')?.paid).toBe('0.30');
  expect(state(fines, 'A1')?.payments.map(({ amount }) => amount)).toEqual(['0.10', '0.20']);
});

test('a negative payment is rejected, and writes nothing', async () => {
  const { outcome, reason, writes } = await created.when(payment(-5));
  expect([outcome, reason?.message, writes]).toEqual(['rejected', 'a payment cannot be negative', []]);
});

test('a penalty replaces the amount', async () => {
  const { writes } = await empty
    .givenRows(Fine, { id: 'A1', stage: 'send-fine', amount: '35', points: 0, article: 157, vehicleClass: 'A' })
    .when({ type: 'add-penalty', subject: 'A1', data: { amount: 71.5 } });
  expect(writes.find(({ entity }) => entity === 'Fine')?.after).toEqual({ stage: 'add-penalty', amount: '71.50' });
});

test('sending a fine again adds to its expenses', async () => {
  const send = { type: 'send-fine', subject: 'A1', data: { expense: 11 } };
  const { state } = await created.givenEvents(send).when(send);
  expect(state(fines, 'A1')?.expenses).toBe('22.00');
});
