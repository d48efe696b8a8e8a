import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { onTestFinished } from 'vitest';
import { runProgram } from '../../src/cli/program.ts';

const root = join(import.meta.dirname, '../..');
export const finesApp = join(root, 'examples/fines/app.ts');

interface CliOptions {
  /** All the settings that the command sees: none comes from the shell that runs the tests. */
  env?: Record<string, string>;
  stdin?: string | Buffer;
  isTTY?: boolean;
}

/** Runs a command line in this process, which is far quicker than `spawnCli`. */
export async function runCli(args: string[], { env = {}, stdin = '', isTTY = false }: CliOptions = {}) {
  const printed = { stdout: '', stderr: '' };
  const collect = (name: keyof typeof printed) => {
    const write = (chunk: Buffer, _: string, done: () => void) => {
      printed[name] += chunk;
      done();
    };
    return Object.assign(new Writable({ write }), { isTTY });
  };
  const io = { stdin: Readable.from([Buffer.from(stdin)]), stdout: collect('stdout'), stderr: collect('stderr'), env };
  return { code: await runProgram(args, io), ...printed };
}

/** Starts the real command, which is killed when the test ends. `printed` grows as it runs. */
export function spawnCli(args: string[], { env = {}, cwd = root }: Pick<CliOptions, 'env'> & { cwd?: string } = {}) {
  const child = spawn(process.execPath, ['--conditions=stateroom-source', join(root, 'src/cli/bin.ts'), ...args], {
    cwd,
    env: { PATH: process.env.PATH, ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  child.stdin.on('error', () => {});
  const printed = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      printed[name] += text;
    });
  }
  const ended = once(child, 'close').then(([code, signal]) => ({ code, signal, ...printed }));
  return { child, printed, ended };
}
