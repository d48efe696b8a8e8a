import { defineAggregate, defineApp } from 'stateroom';
import { z } from 'zod';
import { createTables } from './create-tables.ts';
import { Article, entities, Fine, VehicleClass } from './entities.ts';
import { addMoney, Money } from './money.ts';

const CreateFine = z.object({ amount: Money, points: z.int(), article: z.int(), vehicleClass: z.string() });

/** The events that only move a fine to another stage. */
const otherStages = [
  'insert-fine-notification',
  'send-for-credit-collection',
  'insert-date-appeal-to-prefecture',
  'send-appeal-to-prefecture',
  'receive-result-appeal-from-prefecture',
  'notify-result-appeal-to-offender',
  'appeal-to-judge',
];

// Handlers take the time from the event, so that a replay gives the same tables.
export const fines = defineAggregate(Fine, {
  owns: ['steps', 'payments'],
  indexes: ['stage'],
  views: {
    default: ['id', 'stage', 'amount', 'expenses', 'paid', 'article.id', 'payments.amount'],
    timeline: ['id', 'steps.seq', 'steps.type', 'steps.occurredAt'],
  },
})
  .create('create-fine', CreateFine, ({ key, type, time, data }, { em, references }) => {
    const fine = em.create(Fine, {
      id: key,
      stage: type,
      amount: data.amount,
      points: data.points,
      article: references.get(Article, data.article),
      vehicleClass: references.get(VehicleClass, data.vehicleClass),
    });
    fine.advance(type, time);
    return fine;
  })
  .on('send-fine', z.object({ expense: Money }), (fine, { type, time, data }) => {
    fine.expenses = addMoney(fine.expenses, data.expense);
    fine.advance(type, time);
  })
  .on('add-penalty', z.object({ amount: Money }), (fine, { type, time, data }) => {
    fine.amount = data.amount;
    fine.advance(type, time);
  })
  .on('payment', z.object({ paymentAmount: Money }), (fine, { type, time, data }, { reject }) => {
    if (data.paymentAmount.startsWith('-')) reject('a payment cannot be negative');
    fine.pay(data.paymentAmount, time);
    fine.advance(type, time);
  })
  .on(otherStages, z.object({}), (fine, { type, time }) => fine.advance(type, time));

export default defineApp({
  orm: { entities },
  aggregates: [fines],
  references: [Article, VehicleClass],
  setup: createTables,
});
