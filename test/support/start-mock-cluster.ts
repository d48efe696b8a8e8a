import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

export interface MockCluster {
  /** Each as `127.0.0.1:PORT`. */
  readonly brokers: string[];
  stop(): Promise<void>;
}

/**
 * librdkafka's mock cluster, which speaks the real protocol, in a child that ends with this process.
 * A topic appears with 4 partitions when a producer first asks for it, and keeps 5 MiB of each.
 */
export async function startMockCluster(brokerCount = 1): Promise<MockCluster> {
  const child = spawn(process.execPath, [join(import.meta.dirname, 'mock-cluster-process.ts'), String(brokerCount)]);
  const exited = once(child, 'exit');
  const { promise, resolve, reject } = Promise.withResolvers<string[]>();
  let log: string | undefined = '';
  const read = (chunk: Buffer) => {
    if (log === undefined) return;
    log += chunk;
    const address = /bootstrap\.servers=((?:127\.0\.0\.1:\d+,?)+)[^\d,.:]/.exec(log)?.[1];
    if (address?.split(',').length !== brokerCount) return;
    log = undefined;
    resolve(address.split(','));
  };
  child.stdout.on('data', read);
  child.stderr.on('data', read);
  exited.then(() => reject(new Error(`The mock cluster ended before it listened:\n${log}`)), reject);
  const stop = async () => {
    child.kill('SIGKILL');
    await exited;
  };
  return { brokers: await promise, stop };
}
