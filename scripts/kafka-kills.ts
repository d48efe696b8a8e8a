// Feeds a fines log through Kafka while the worker is killed, and compares the tables with those of a replay.
// Usage: npm run kafka-kills -- [--file LOG | --fines COUNT] [--kills COUNT]
import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { isDeepStrictEqual, parseArgs } from 'node:util';
import pg from 'pg';
import { generateFines } from '../examples/fines/generate.ts';
import { writeJsonLines } from '../examples/fines/write-json-lines.ts';
import { toOutgoing } from '../src/cli/kafka/to-outgoing.ts';
import { type Outgoing, publishMessages } from '../src/kafka/publish-messages.ts';
import { startEmbeddedPostgres } from '../src/postgres/embedded/start-embedded-postgres.ts';
import { readRecording } from '../src/recordings/read-recording.ts';
import { startKafka } from '../test/support/kafka.ts';
import { queryOnce } from '../test/support/query-once.ts';
import { silentLogger as logger } from '../test/support/silent-logger.ts';

/** How far the publisher may lead. Compressed, this is far below the 5 MiB that the mock keeps of a partition. */
const maxLead = 50_000;
const stallMs = 120_000;

/** Payments are numbered within their fine, since their ids depend on how fines interleave. */
const compared = {
  fine: 'select * from fine',
  step: 'select * from step',
  payment: 'select fine_id, row_number() over (partition by fine_id order by id), amount, occurred_at from payment',
  event: 'select source, id, outcome from stateroom.event',
  dead_letter: 'select source, event_id, outcome, code from stateroom.dead_letter',
};

const { values: flags } = parseArgs({
  options: {
    file: { type: 'string' },
    fines: { type: 'string', default: '5000' },
    kills: { type: 'string', default: '10' },
  },
});
const kills = Number(flags.kills);
await using stack = new AsyncDisposableStack();
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => stack.disposeAsync().finally(() => process.exit(1)));
const folder = stack.adopt(await mkdtemp(join(tmpdir(), 'stateroom-kills-')), (path) => rm(path, { recursive: true }));
const serverUrl = process.env.STATEROOM_TEST_DATABASE_URL ?? (await startServer());
const kafka = stack.adopt(await startKafka(), (it) => it.stop());
const topic = await kafka.createTopic();
const file = flags.file ?? join(folder, 'fines.jsonl');
if (!flags.file) await writeJsonLines(generateFines({ fines: Number(flags.fines) }), createWriteStream(file));
let total = 0;
for await (const batch of readRecording(file)) total += batch.length;

const [replayed, consumed] = [await createDatabase(), await createDatabase()];
const replay = start(replayed.url, 'replay', file);
replay.stdout!.pipe(process.stdout);
if (![0, 3].includes((await once(replay, 'close'))[0])) throw new Error('The replay failed.');

let durable = 0;
let isOver = false;
const publishing = publishMessages(paced(), { settings: { brokers: kafka.brokers }, topic, logger, sent: () => {} });
try {
  await Promise.all([publishing, consume()]);
} finally {
  isOver = true;
}
for (const [table, rows] of Object.entries(compared)) {
  const digest = `select count(*), md5(string_agg(md5(r::text), '' order by md5(r::text))) from (${rows}) r`;
  const [left, right] = await Promise.all(
    [replayed, consumed].map(async ({ pool }) => (await pool.query(digest)).rows[0]),
  );
  const isEqual = isDeepStrictEqual(left, right);
  console.log(
    `${table}: ${isEqual ? `equal, ${left.count} rows` : `DIFFERENT, ${left.count} and ${right.count} rows`}`,
  );
  if (!isEqual) process.exitCode = 1;
}

async function consume(): Promise<void> {
  for (let life = 1; life <= kills + 1; life++) {
    const worker = start(consumed.url, 'run');
    const ended = once(worker, 'close');
    createInterface(worker.stdout!).on('line', (line) => {
      // The group still holds the workers that were killed.
      if (!line.includes('"kafka.group-')) console.log(line);
    });
    // Each worker commits something of its own, so that every kill falls in the middle of work.
    const from = await waitFor(durable + 1, worker);
    const startedMs = performance.now();
    await waitFor(Math.round((total * life) / (kills + 1)), worker);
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
    if ((await readDurable()) >= total) throw new Error(`The log ended before kill ${life}. Give a longer one.`);
    console.log(`Kill ${life} of ${kills}, with ${durable} of ${total} events durable`);
  }
}

async function waitFor(count: number, worker: ChildProcess): Promise<number> {
  let movedMs = performance.now();
  for (let before = durable; (await readDurable()) < count; before = durable) {
    if (durable > before) movedMs = performance.now();
    if (worker.exitCode !== null || worker.signalCode) throw new Error('The worker ended by itself.');
    if (performance.now() - movedMs > stallMs) throw new Error(`The worker is stuck at ${durable} events.`);
    await setTimeout(50);
  }
  return durable;
}

async function readDurable(): Promise<number> {
  const { rows } = await consumed.pool.query('select sum(next_offset)::int from stateroom.position').catch((error) => {
    if (error.code === '42P01') return { rows: [] }; // The first worker has not yet made its tables.
    throw error;
  });
  durable = rows[0]?.sum ?? 0;
  return durable;
}

async function* paced(): AsyncGenerator<Outgoing[]> {
  let published = 0;
  for await (const batch of readRecording(file)) {
    while (published - durable > maxLead && !isOver) await setTimeout(50);
    if (isOver) return;
    yield batch.map((message) => toOutgoing(undefined, message));
    published += batch.length;
  }
}

function start(databaseUrl: string, ...args: string[]): ChildProcess {
  const env = {
    DATABASE_URL: databaseUrl,
    KAFKA_BROKERS: kafka.brokers.join(),
    KAFKA_TOPICS: topic,
    KAFKA_GROUP_ID: topic,
    LOG_LEVEL: 'warn',
  };
  const command = ['--conditions=stateroom-source', 'src/cli/bin.ts', ...args, '--app', 'examples/fines/app.ts'];
  return stack.adopt(spawn(process.execPath, command, { env, stdio: ['ignore', 'pipe', 'inherit'] }), (child) => {
    child.kill('SIGKILL');
  });
}

async function startServer(): Promise<string> {
  const server = await startEmbeddedPostgres({ folder, logger });
  stack.defer(() => server.stop());
  return server.url;
}

async function createDatabase(): Promise<{ url: string; pool: pg.Pool }> {
  const name = `kills_${randomBytes(6).toString('hex')}`;
  await queryOnce(serverUrl, `create database ${name}`);
  stack.defer(async () => void (await queryOnce(serverUrl, `drop database ${name} with (force)`)));
  const url = serverUrl.replace(/(\/\/[^/]*\/)[^?]*/, `$1${name}`);
  return {
    url,
    pool: stack.adopt(
      new pg.Pool({ connectionString: url, max: 1 }).on('error', () => {}),
      (it) => it.end(),
    ),
  };
}
