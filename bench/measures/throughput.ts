import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Contender, Figures, TrialInput, Workload } from '../trial.ts';

const firstWarmUpEvents = 250;

/**
 * Contenders differ a hundredfold, so no one number of events suits all. Each warms up for the same time, and then
 * gets as many whole copies of the same events as it should take the same time over, and at least one.
 */
export async function throughput(contender: Contender, workload: Workload, input: TrialInput): Promise<Figures> {
  const rate = await warmUp(contender, workload, input);
  const lines = workload.next(Math.max(1, Math.round((rate * input.durationMs) / 1_000 / workload.size)));
  const elapsedMs = await run(contender, lines, input);
  return { eventsPerSecond: (lines.length / elapsedMs) * 1_000, events: lines.length };
}

/** Sends ever more events until the time is used up. Returns the best events a second that it saw. */
export async function warmUp(contender: Contender, workload: Workload, input: TrialInput): Promise<number> {
  // Not on the clock, or a contender that is slow to connect and compile would get no warm-up at all.
  if (input.warmUpMs > 0) await run(contender, workload.next(1, Math.min(50, workload.size)), input);
  let rate = 0;
  for (let events = firstWarmUpEvents, leftMs = input.warmUpMs; ; ) {
    const size = Math.min(events, workload.size);
    const lines = workload.next(Math.round(events / size), size);
    const elapsedMs = await run(contender, lines, input);
    rate = Math.max(rate, (lines.length / elapsedMs) * 1_000);
    leftMs -= elapsedMs;
    if (leftMs <= input.warmUpMs / 10) return rate;
    events = Math.max(firstWarmUpEvents, Math.min(events * 4, Math.ceil((rate * leftMs) / 1_000)));
  }
}

async function run(contender: Contender, lines: readonly string[], { folder }: TrialInput): Promise<number> {
  const file = join(folder, 'events.jsonl');
  await writeFile(file, lines.join('\n'));
  return contender.run(file);
}
