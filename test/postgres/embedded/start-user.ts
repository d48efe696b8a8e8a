import { type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';

export const userScript = 'test/postgres/embedded/user-process.ts';

/** Runs user-process.ts in a process group of its own, as a shell would. */
export function startUser(folder: string, options: SpawnOptions = {}, node = process.execPath) {
  const child = spawn(node, [userScript, folder], { ...options, detached: true, stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const lines = createInterface(child.stdout!)[Symbol.asyncIterator]();
  const stop = async () => {
    child.stdin!.destroy();
    return (await exited)[0];
  };
  onTestFinished(stop);
  return { pid: child.pid!, stop, nextLine: async () => (await lines.next()).value as string };
}
