import { expect, test } from 'vitest';
import { simulateGroup } from './simulate-group.ts';

/** A mix that no longer reaches one of these would pass for nothing. */
const mustHappen = [
  ...['gains', 'takes', 'loses while busy', 'is fenced', 'crash', 'evict', 'reply lost', 'request late'],
  ...['HELD', 'redriven, applied', 'discarded', 'delivers', 'fires a timer'],
];

test('the promises hold while partitions move, for a fixed set of seeds', { timeout: 300_000 }, async () => {
  const happened = new Set<string>();
  for (let seed = 1; seed <= 60; seed++) {
    const { failure, counts } = await simulateGroup(seed);
    expect(failure, `Replay it: npm run simulate -- --seed ${seed} --partitioned`).toBeUndefined();
    for (const what of counts.keys()) happened.add(what);
  }
  expect(mustHappen.filter((what) => !happened.has(what))).toEqual([]);
});

test('a seed replays exactly', async () => {
  const [first, second] = await Promise.all([simulateGroup(3), simulateGroup(3)]);
  expect(first.transcript.length).toBeGreaterThan(20);
  expect(second.transcript).toEqual(first.transcript);
});
