import { z } from 'zod';

/** An amount in an event, as text with two decimals. Money is never a float once it is past this point. */
export const Money = z
  .number()
  .refine(
    (amount) => Math.abs(amount) < 1e13 && Number(amount.toFixed(2)) === amount,
    'must be a whole number of cents',
  )
  .transform((amount) => amount.toFixed(2));

/** Adds two amounts that each have two decimals, exactly. */
export function addMoney(a: string, b: string): string {
  const cents = BigInt(a.replace('.', '')) + BigInt(b.replace('.', ''));
  const digits = String(cents < 0n ? -cents : cents).padStart(3, '0');
  return `${cents < 0n ? '-' : ''}${digits.slice(0, -2)}.${digits.slice(-2)}`;
}
