import type { FineEvent } from '../../examples/fines/fine-event.ts';

/** A fine as plain data, with money in cents and times in milliseconds. */
export interface FineState {
  stage: string;
  amount: number;
  expenses: number;
  paid: number;
  points: number;
  article: number;
  vehicleClass: string;
  steps: [type: string, timeMs: number][];
  payments: [amount: number, timeMs: number][];
}

export const cents = (amount: unknown): number => Math.round(Number(amount) * 100);

/** The rules of the fines example without an ORM. It changes the state in place. */
export function evolve(state: FineState | null | undefined, { type, time, data }: FineEvent): FineState {
  const fine = state ?? {
    stage: type,
    amount: cents(data.amount),
    expenses: 0,
    paid: 0,
    points: data.points as number,
    article: data.article as number,
    vehicleClass: data.vehicleClass as string,
    steps: [],
    payments: [],
  };
  const timeMs = Date.parse(time);
  fine.stage = type;
  fine.steps.push([type, timeMs]);
  if (type === 'send-fine') fine.expenses += cents(data.expense);
  if (type === 'add-penalty') fine.amount = cents(data.amount);
  if (type === 'payment') {
    fine.paid += cents(data.paymentAmount);
    fine.payments.push([cents(data.paymentAmount), timeMs]);
  }
  return fine;
}
