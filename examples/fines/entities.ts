import { defineEntity, p } from '@mikro-orm/postgresql';
import { addMoney } from './money.ts';

const money = () => p.decimal().precision(12).scale(2);

/** The article of the highway code that was broken. */
export const Article = defineEntity({
  name: 'Article',
  properties: { id: p.integer().primary().autoincrement(false) },
});

export const VehicleClass = defineEntity({
  name: 'VehicleClass',
  properties: { id: p.text().primary() },
});

const FineSchema = defineEntity({
  name: 'Fine',
  properties: {
    id: p.text().primary(),
    stage: p.text(),
    amount: money(),
    expenses: money().default('0.00'),
    paid: money().default('0.00'),
    points: p.integer(),
    article: () => p.manyToOne(Article),
    vehicleClass: () => p.manyToOne(VehicleClass),
    steps: () => p.oneToMany(Step).mappedBy('fine'),
    payments: () => p.oneToMany(Payment).mappedBy('fine'),
  },
});

/** An ordinary entity: nothing in it knows of Stateroom. */
export class Fine extends FineSchema.class {
  /** Records that something happened to the fine, which is then at that stage. */
  advance(type: string, occurredAt: Date): void {
    this.stage = type;
    this.steps.add(Object.assign(new Step(), { seq: this.steps.count() + 1, type, occurredAt }));
  }

  pay(amount: string, occurredAt: Date): void {
    this.paid = addMoney(this.paid, amount);
    this.payments.add(Object.assign(new Payment(), { amount, occurredAt }));
  }
}
FineSchema.setClass(Fine);

const StepSchema = defineEntity({
  name: 'Step',
  properties: {
    fine: () => p.manyToOne(Fine).primary(),
    seq: p.integer().primary(),
    type: p.text(),
    occurredAt: p.datetime(),
  },
});

export class Step extends StepSchema.class {}
StepSchema.setClass(Step);

const PaymentSchema = defineEntity({
  name: 'Payment',
  properties: {
    id: p.integer().primary(),
    fine: () => p.manyToOne(Fine).index(),
    amount: money(),
    occurredAt: p.datetime(),
  },
});

export class Payment extends PaymentSchema.class {}
PaymentSchema.setClass(Payment);

export const entities = [Article, VehicleClass, Fine, Step, Payment];
