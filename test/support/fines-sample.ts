import type { FineEvent } from '../../examples/fines/fine-event.ts';
import { generateFines } from '../../examples/fines/generate.ts';
import type { TestDatabase } from './database.ts';

export function finesSample(fines: number): FineEvent[] {
  return [...generateFines({ fines })];
}

export function jsonLines(values: readonly unknown[]): string {
  return values.map((value) => `${JSON.stringify(value)}\n`).join('');
}

/** Every row of the fines example, but for the ids of payments, which skip ahead at a restart. */
export async function finesTables(database: TestDatabase) {
  return {
    fine: await database.query('select * from fine order by id'),
    step: await database.query('select * from step order by fine_id, seq'),
    payment: await database.query('select fine_id, amount, occurred_at from payment order by id'),
  };
}
