import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';

export interface Delivery {
  brokers: readonly string[];
  topic: string;
  configuration: Record<string, string>;
  messages: { key: string; value: string }[];
}

/** An independent producer, which is gone when this resolves. */
export async function produceWithLibrdkafka(delivery: Delivery) {
  const script = join(import.meta.dirname, 'librdkafka-producer.ts');
  const ended = promisify(execFile)(process.execPath, [script], { timeout: 60_000 });
  ended.child.stdin!.end(JSON.stringify(delivery));
  await ended;
}
