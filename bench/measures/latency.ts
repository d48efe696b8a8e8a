import { setTimeout as sleep } from 'node:timers/promises';
import { median, percentile, timeMs } from '../statistics.ts';
import type { Contender, Figures, TrialInput, Workload } from '../trial.ts';
import { throughput, warmUp } from './throughput.ts';

/** From submit to durable: one event at a time, and for Stateroom also at half of the peak that it just showed. */
export async function latency(contender: Contender, workload: Workload, input: TrialInput): Promise<Figures> {
  if (input.contender !== 'stateroom') {
    await warmUp(contender, workload, input);
    return idle(contender, workload, input);
  }
  const { eventsPerSecond: peak } = await throughput(contender, workload, input);
  const figures = await idle(contender, workload, input);
  const copies = Math.max(1, Math.round(((peak! / 2) * input.durationMs) / 1_000 / workload.size));
  const loaded = await atRate(contender, workload.next(copies), peak! / 2);
  return {
    ...figures,
    loadEventsPerSecond: peak! / 2,
    loadedMedianMs: median(loaded),
    loadedP99Ms: percentile(loaded, 0.99),
  };
}

async function idle(contender: Contender, workload: Workload, { durationMs }: TrialInput): Promise<Figures> {
  const lines = workload.next(1, Math.min(workload.size, Math.max(50, Math.round(durationMs / 5))));
  const samples: number[] = [];
  for (const line of lines) {
    await sleep(1);
    samples.push(await timeMs(() => contender.submit!(line)));
  }
  // The warm-up ran many events at a time, which is another path.
  samples.splice(0, Math.floor(samples.length / 10));
  return { idleMedianMs: median(samples), idleP99Ms: percentile(samples, 0.99) };
}

/** Timed from when each was due, so that a stall counts against every event that it delayed. */
async function atRate(contender: Contender, lines: readonly string[], perSecond: number): Promise<number[]> {
  const startedMs = performance.now();
  const samples: Promise<number>[] = [];
  for (const [index, line] of lines.entries()) {
    const dueMs = startedMs + (index / perSecond) * 1_000;
    while (performance.now() < dueMs) await sleep(1);
    samples.push(contender.submit!(line).then(() => performance.now() - dueMs));
  }
  return Promise.all(samples);
}
