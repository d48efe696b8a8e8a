import { readFile } from 'node:fs/promises';
import { timeMs } from '../statistics.ts';

/** The size of pg's and MikroORM's default pool. */
export const databaseLanes = 10;

/** Reads and parses a file, and applies up to `lanes` events at a time. Those of one key stay in order. */
export function inLanes<Event extends { subject: string }>(
  file: string,
  lanes: number,
  apply: (event: Event) => Promise<unknown>,
): Promise<number> {
  return timeMs(async () => {
    const lines = (await readFile(file, 'utf8')).split('\n').values();
    const latest = new Map<string, Promise<unknown>>();
    const lane = async (): Promise<void> => {
      for (const line of lines) {
        const event: Event = JSON.parse(line);
        const applied = latest.get(event.subject)?.then(() => apply(event)) ?? apply(event);
        latest.set(event.subject, applied);
        await applied;
        if (latest.get(event.subject) === applied) latest.delete(event.subject);
      }
    };
    await Promise.all(Array.from({ length: lanes }, lane));
  });
}
