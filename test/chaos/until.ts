import { setTimeout as sleep } from 'node:timers/promises';

/** Far more than any recovery needs, even on a busy machine. */
const patienceMs = 180_000;

/** Aborts with the first violation that anything notices, which ends every wait. */
export const violation = new AbortController();

/** Waits until `look` gives something. An error counts as "not yet", since the database may be down. */
export async function until<Found>(
  what: string,
  look: () => Found | Promise<Found>,
): Promise<NonNullable<Exclude<Found, false>>> {
  let lastError = '';
  for (const deadline = Date.now() + patienceMs; Date.now() < deadline; await sleep(40)) {
    violation.signal.throwIfAborted();
    try {
      const found = await look();
      if (found) return found as NonNullable<Exclude<Found, false>>;
    } catch (error) {
      lastError = ` The last error was: ${error}`;
    }
  }
  throw new Error(`Waited ${patienceMs / 1_000} s in vain until ${what}.${lastError}`);
}
