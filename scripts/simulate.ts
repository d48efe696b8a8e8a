import { parseArgs } from 'node:util';
import { simulateGroup } from '../test/simulation/partitions/simulate-group.ts';
import { simulate } from '../test/simulation/simulation.ts';

const usage = `npm run simulate -- [--seeds COUNT] [--from FIRST]   run many seeds
npm run simulate -- --seed SEED                      replay one, and print its transcript
With --partitioned, several workers share the events.`;
const maxFailures = 10;

const { values } = parseArgs({
  options: {
    seed: { type: 'string' },
    partitioned: { type: 'boolean' },
    seeds: { type: 'string', default: '1000' },
    from: { type: 'string', default: '1' },
  },
});
const first = Number(values.seed ?? values.from);
const count = values.seed === undefined ? Number(values.seeds) : 1;
if (!Number.isSafeInteger(first) || !Number.isSafeInteger(count) || count < 1) {
  console.error(usage);
  process.exit(2);
}

// Stacks cost a tenth of the time, and a replay shows them.
if (count > 1) Error.stackTraceLimit = 0;
const totals = new Map<string, number>();
let [ran, failures] = [0, 0];
for (; ran < count && failures < maxFailures; ran++) {
  const { transcript, failure, counts } = await (values.partitioned ? simulateGroup : simulate)(first + ran);
  for (const [what, times] of counts) totals.set(what, (totals.get(what) ?? 0) + times);
  if (values.seed !== undefined) console.log(transcript.join('\n'));
  if (failure === undefined) continue;
  failures++;
  console.log(
    `Seed ${first + ran} fails. ${failure}\n  Replay it: npm run simulate -- --seed ${first + ran}${values.partitioned ? ' --partitioned' : ''}`,
  );
}
if (count > 1) for (const [what, times] of [...totals].sort()) console.log(`${String(times).padStart(10)} ${what}`);
console.log(`${ran - failures} of ${ran} seeds passed in ${Math.round(process.uptime())} s.`);
process.exitCode = failures > 0 ? 1 : 0;
