// Feeds a fines log through Kafka while the worker is killed, and compares the tables with those of a replay.
// Usage: npm run kafka-kills -- [--file LOG | --fines COUNT] [--kills COUNT]
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { startFinesRig } from './start-fines-rig.ts';

const { values: flags } = parseArgs({
  options: {
    file: { type: 'string' },
    fines: { type: 'string', default: '5000' },
    kills: { type: 'string', default: '10' },
  },
});
const kills = Number(flags.kills);
await using stack = new AsyncDisposableStack();
const { total, compare, publishDuring, readDurable, startWorker, waitFor } = await startFinesRig(stack, flags);
await publishDuring(consume());
await compare();

async function consume(): Promise<void> {
  for (let life = 1; life <= kills + 1; life++) {
    const worker = startWorker();
    const check = (): void => {
      if (worker.exitCode !== null || worker.signalCode) throw new Error('The worker ended by itself.');
    };
    const ended = once(worker, 'close');
    createInterface(worker.stdout!).on('line', (line) => {
      // The group still holds the workers that were killed.
      if (!line.includes('"kafka.group-')) console.log(line);
    });
    // Each worker commits something of its own, so that every kill falls in the middle of work.
    const from = await waitFor((await readDurable()) + 1, check);
    const startedMs = performance.now();
    await waitFor(Math.round((total * life) / (kills + 1)), check);
    if (life > kills) {
      console.log(
        `The last worker did ${Math.round(((total - from) * 1000) / (performance.now() - startedMs))} events/s`,
      );
      worker.kill('SIGTERM');
      if ((await ended)[0] !== 0) throw new Error('The last worker did not exit with 0.');
      return;
    }
    await setTimeout(Math.random() * 50);
    worker.kill('SIGKILL');
    await ended;
    const durable = await readDurable();
    if (durable >= total) throw new Error(`The log ended before kill ${life}. Give a longer one.`);
    console.log(`Kill ${life} of ${kills}, with ${durable} of ${total} events durable`);
  }
}
