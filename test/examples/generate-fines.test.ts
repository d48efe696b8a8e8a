import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { generateFines } from '../../examples/fines/generate.ts';

const fines = 30_000;
const events = [...generateFines({ fines, seed: 7 })];
const byFine = [...Map.groupBy(events, (event) => event.subject).values()];

function script(args: string[], nodeFlags: string[] = [], stdout: 'pipe' | 'ignore' = 'pipe') {
  return spawnSync(process.execPath, [...nodeFlags, 'examples/fines/generate.ts', ...args], {
    encoding: 'utf8',
    stdio: ['ignore', stdout, 'pipe'],
  });
}

test('a seed decides the log', () => {
  const log = (seed: number) => [...generateFines({ fines: 50, seed })];
  expect(log(1)).toEqual(log(1));
  expect(log(1)).not.toEqual(log(2));
});

test('events come in time order, and each fine starts with its creation', () => {
  const times = events.map((event) => Date.parse(event.time));
  expect(times.findIndex((time, index) => !(time >= (times[index - 1] ?? 0)))).toBe(-1);
  expect(byFine).toHaveLength(fines);
  const isInOrder = (life: typeof events) =>
    life.every((event, i) => event.id === `${event.subject}-${i + 1}` && (event.type === 'create-fine') === (i === 0));
  expect(byFine.find((life) => !isInOrder(life))).toBeUndefined();
});

test.each([
  ['send-fine', 103_987],
  ['insert-fine-notification', 79_860],
  ['add-penalty', 79_860],
  ['payment', 77_601],
  ['send-for-credit-collection', 59_013],
  ['insert-date-appeal-to-prefecture', 4_188],
  ['send-appeal-to-prefecture', 4_141],
  ['receive-result-appeal-from-prefecture', 999],
  ['notify-result-appeal-to-offender', 896],
  ['appeal-to-judge', 555],
])('%s is about as frequent as in the published log', (type, published) => {
  const expected = (published / 150_370) * fines;
  const count = events.filter((event) => event.type === type).length;
  expect(Math.abs(count - expected)).toBeLessThan(3 * Math.sqrt(expected));
});

test('about as many fines are open at once as the 17,669 of the published log', () => {
  const lastEvents = new Set(byFine.map((life) => life.at(-1)));
  let open = 0;
  let most = 0;
  for (const event of events) {
    open += Number(event.type === 'create-fine') - Number(lastEvents.has(event));
    most = Math.max(most, open);
  }
  expect(most).toBeGreaterThan(10_000);
  expect(most).toBeLessThan(20_000);
});

test('money is positive and in whole cents', () => {
  const sums = events.flatMap(({ data }) => data.amount ?? data.expense ?? data.paymentAmount ?? []);
  expect(sums.length).toBeGreaterThan(fines);
  expect(sums.find((sum) => sum === 0 || !/^\d+(\.\d\d?)?$/.test(String(sum)))).toBeUndefined();
});

test('the script writes the log as JSON Lines', () => {
  const lines = script(['--fines', '200', '--seed', '3']).stdout.trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line))).toEqual([...generateFines({ fines: 200, seed: 3 })]);
});

test('a log larger than the heap can be written', () => {
  expect(script(['--fines', '120000'], ['--max-old-space-size=64'], 'ignore').status).toBe(0);
});

test('the script refuses a count that is no number', () => {
  expect(script(['--fines', 'many'])).toMatchObject({ status: 2, stderr: expect.stringContaining('whole number') });
});
