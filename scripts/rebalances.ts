// Three partitioned workers consume a fines log while members join, leave, freeze and are killed. After each change,
// each worker's memory must be its share of the tables, and at the end the tables must equal those of a replay.
// Usage: npm run rebalances -- [--file LOG | --fines COUNT] [--rounds COUNT]
import assert from 'node:assert/strict';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import kafkajs from 'kafkajs';
import type { Verification } from '../src/memory/verification.ts';
import { startProxy } from '../test/kafka/start-proxy.ts';
import { startFinesRig } from './start-fines-rig.ts';

const partitionMetadata = [0, 1, 2, 3].map((partitionId) => ({ partitionId, leader: 0 }));
const patienceMs = 180_000;

interface Worker {
  readonly child: ChildProcess;
  url: string;
  held: number[];
  fencings: number;
}

const { values: flags } = parseArgs({
  options: {
    file: { type: 'string' },
    fines: { type: 'string', default: '5000' },
    rounds: { type: 'string', default: '1' },
  },
});
await using stack = new AsyncDisposableStack();
const rig = await startFinesRig(stack, flags);
// The mock needs the proxy to let several members of a group agree.
const { brokers } = process.env.KAFKA_BROKERS ? rig : await startProxy(rig.brokers[0]!, {}, (end) => stack.defer(end));
/** The oldest first. */
const workers: Worker[] = [];

const changes: Record<string, () => Promise<unknown>> = {
  async SIGTERM() {
    const { child } = workers.shift()!;
    child.kill('SIGTERM');
    assert.equal((await once(child, 'close'))[0], 0, 'A worker that was asked to stop must exit with 0.');
  },
  'a join': async () => join(),
  async SIGSTOP() {
    const frozen = workers.shift()!;
    const { fencings } = frozen;
    frozen.child.kill('SIGSTOP');
    await shared();
    frozen.child.kill('SIGCONT');
    workers.push(frozen);
    await until('the frozen worker finds that it is fenced', () => frozen.fencings > fencings);
  },
  async 'SIGKILL and a join'() {
    workers.shift()!.child.kill('SIGKILL');
    join();
  },
};
const plan = Array.from({ length: Number(flags.rounds) }, () => Object.keys(changes)).flat();
let allowed = 0;
await rig.publishDuring(run(), () => allowed);
await rig.compare();

async function run(): Promise<void> {
  for (let count = 0; count < 3; count++) join();
  await shared();
  for (const [index, change] of plan.entries()) {
    const before = allowed;
    allowed = Math.round((rig.total * (index + 1)) / plan.length);
    const durable = await rig.waitFor(before + 1, requireAlive);
    console.log(`${change}, with ${durable} of ${rig.total} events durable and ${allowed - durable} under way`);
    await changes[change]!();
    await shared();
    await rig.waitFor(allowed, requireAlive);
    await checkAtRest();
  }
}

function join(): void {
  const env = { PARTITIONED: 'true', HTTP_PORT: '0', LOG_LEVEL: 'info', KAFKA_SESSION_TIMEOUT_MS: '6000' };
  const child = rig.startWorker({ ...env, KAFKA_BROKERS: brokers.join() });
  const worker: Worker = { child, url: '', held: [], fencings: 0 };
  workers.push(worker);
  createInterface(child.stdout!).on('line', (text) => {
    // SIGKILL may cut the last line short.
    if (!text.endsWith('}')) return;
    const line = JSON.parse(text);
    if (line.name === 'http.listening') worker.url = line.url;
    if (/^partitions\.(gained|lost)$/.test(line.name)) worker.held = line.owned;
    if (line.name === 'worker.fenced') Object.assign(worker, { held: [], fencings: worker.fencings + 1 });
    if (/^(partitions\.|worker\.fenced|command\.failed)/.test(line.name)) console.log(`  ${child.pid}: ${line.msg}`);
  });
}

function requireAlive(): void {
  for (const { child } of workers)
    assert(child.exitCode === null && !child.signalCode, `${child.pid} ended by itself.`);
}

function shared(): Promise<void> {
  return until('the workers share all partitions evenly', () => {
    const counts = workers.map(({ held }) => held.length);
    const all = workers.flatMap(({ held }) => held).sort();
    return all.join() === '0,1,2,3' && Math.max(...counts) - Math.min(...counts) <= 1 && !counts.includes(0);
  });
}

async function until(what: string, isDone: () => boolean): Promise<void> {
  for (const startedMs = performance.now(); !isDone(); await setTimeout(50)) {
    requireAlive();
    assert(performance.now() - startedMs < patienceMs, `Waited in vain until ${what}.`);
  }
}

/** A check counts only if no partition moved during it. */
async function checkAtRest(): Promise<void> {
  const shares = (): string => JSON.stringify(workers.map(({ held }) => held));
  for (;;) {
    await shared();
    const before = shares();
    const failure = await checkShares().catch((error: unknown) => error);
    // The log lines come a moment after the move.
    await setTimeout(500);
    if (shares() !== before) continue;
    if (failure) throw failure;
    return;
  }
}

/** The shares are worked out with kafkajs's partitioner, and not with Stateroom's own. */
async function checkShares(): Promise<void> {
  const partitionOf = kafkajs.Partitioners.DefaultPartitioner();
  const { rows: fines } = await rig.pool.query<{ id: string; count: number }>(
    'select id, count(*)::int from (select id from fine union all select fine_id from step union all select fine_id from payment) r group by id',
  );
  const byPartition = Map.groupBy(fines, ({ id }) => partitionOf({ partitionMetadata, message: { key: id } } as never));
  const { rows } = await rig.pool.query('select (select count(*) from article) + count(*) as count from vehicle_class');
  for (const { child, url, held } of workers) {
    const own = held.flatMap((partition) => byPartition.get(partition) ?? []);
    const ownRows = own.reduce((sum, { count }) => sum + count, 0);
    const report = (await (await fetch(`${url}/admin/verify`, { method: 'POST' })).json()) as Verification;
    const metrics = await (await fetch(`${url}/metrics`)).text();
    assert.deepEqual(
      [Number(/^stateroom_aggregates\S* (\d+)/m.exec(metrics)![1]), report.rows, report.differenceCount],
      [own.length, ownRows + Number(rows[0].count), 0],
    );
    console.log(
      `  ${child.pid} has partitions ${held} in memory: ${own.length} of ${fines.length} fines, ${ownRows} rows`,
    );
  }
}
