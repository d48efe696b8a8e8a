// Runs the Dockerfile's steps in a scratch folder, with no container, and then starts the result, checks its health,
// sends it an event and stops it. It uses this machine's Node, and downloads the packages as `npm ci` does.
import assert from 'node:assert/strict';
import { execFileSync, execSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, join, posix } from 'node:path';
import { createInterface } from 'node:readline';
import { startEmbeddedPostgres } from '../src/postgres/embedded/start-embedded-postgres.ts';
import { freePort } from '../test/support/free-port.ts';
import { queryOnce } from '../test/support/query-once.ts';
import { silentLogger } from '../test/support/silent-logger.ts';

interface Stage {
  readonly root: string;
  workdir: string;
  readonly env: Record<string, string>;
  /** The instructions that say how to start it, by keyword. */
  readonly start: Record<string, string>;
}

const context = join(import.meta.dirname, '..');
await using cleanup = new AsyncDisposableStack();
const scratch = mkdtempSync(join(tmpdir(), 'stateroom-image-'));
cleanup.defer(() => rmSync(scratch, { recursive: true, force: true, maxRetries: 10 }));
// In place of the base image, and where the image's user can reach it.
chmodSync(scratch, 0o755);
cpSync(process.execPath, join(scratch, 'bin/node'), { dereference: true });
// Without the folders that `npm run` adds, whose tools an image would not have.
const PATH = [
  join(scratch, 'bin'),
  ...process.env.PATH!.split(delimiter).filter((path) => !path.includes('node_modules')),
].join(delimiter);

await tryImage(build(readFileSync(join(context, 'Dockerfile'), 'utf8')));
console.log('The image starts, is healthy, applies an event, and stops with exit code 0.');

function build(dockerfile: string): Stage {
  const stages = new Map<string, Stage>();
  let stage!: Stage;
  for (const line of dockerfile.replaceAll('\\\n', '').split('\n')) {
    const [, keyword, rest = ''] = /^([^#\s]+)\s*(.*)/.exec(line) ?? [];
    if (!keyword) continue;
    console.log(`> ${line}`);
    const words = rest.split(/\s+/);
    if (keyword === 'FROM') {
      stage = { root: join(scratch, `stage-${stages.size}`), workdir: '/', env: {}, start: {} };
      stages.set(words[2] ?? '', stage);
    } else if (keyword === 'WORKDIR') {
      stage.workdir = posix.resolve(stage.workdir, rest);
      mkdirSync(join(stage.root, stage.workdir), { recursive: true });
    } else if (keyword === 'COPY') {
      const from = words[0]!.startsWith('--from=') ? stages.get(words.shift()!.slice('--from='.length))!.root : context;
      const target = words.pop()!;
      for (const source of words) {
        const to = join(stage.root, stage.workdir, target, target.endsWith('/') ? basename(source) : '');
        cpSync(join(from, source), to, { recursive: true, verbatimSymlinks: true });
      }
    } else if (keyword === 'RUN') {
      execSync(rest, {
        cwd: join(stage.root, stage.workdir),
        env: { ...process.env, PATH, ...stage.env },
        stdio: 'inherit',
      });
    } else if (keyword === 'ENV') Object.assign(stage.env, Object.fromEntries(words.map((word) => word.split('='))));
    else if (['USER', 'EXPOSE', 'HEALTHCHECK', 'ENTRYPOINT', 'CMD'].includes(keyword)) stage.start[keyword] = rest;
    else throw new Error(`This script does not know the instruction ${keyword}.`);
  }
  return stage;
}

async function tryImage({ root, workdir, env, start }: Stage): Promise<void> {
  const loopbackPort = await freePort();
  const postgres = await startEmbeddedPostgres({
    folder: join(scratch, 'database'),
    logger: silentLogger,
    loopbackPort,
  });
  cleanup.defer(postgres.stop);
  const password = crypto.randomUUID();
  await queryOnce(postgres.url, `alter role postgres password '${password}'`);

  const port = String(await freePort());
  const [uid, gid] = process.getuid?.() === 0 ? start.USER!.split(':').map(Number) : [];
  const DATABASE_URL = `postgresql://postgres:${password}@127.0.0.1:${loopbackPort}/postgres`;
  const options = { cwd: join(root, workdir), uid, gid, env: { PATH, ...env, DATABASE_URL, HTTP_PORT: port } };
  const [program, ...args] = [...JSON.parse(start.ENTRYPOINT!), ...JSON.parse(start.CMD!)];
  const [checker, ...checkArgs] = JSON.parse(start.HEALTHCHECK!.split(' CMD ')[1]!);
  const checkHealth = (): unknown => execFileSync(checker, checkArgs, { ...options, stdio: 'ignore' });
  assert.throws(checkHealth, 'The health check passed with no worker');

  const worker = spawn(program, args, {
    ...options,
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: 120_000,
    killSignal: 'SIGKILL',
  });
  cleanup.defer(() => void worker.kill('SIGKILL'));
  const ended = once(worker, 'close');
  const running = Promise.withResolvers<string>();
  createInterface(worker.stdout).on('line', (line) => {
    console.log(line);
    if (JSON.parse(line).name === 'worker.running') running.resolve('running');
  });
  assert.equal(await Promise.race([running.promise, ended]), 'running');
  checkHealth();

  const data = { amount: 35, points: 0, article: 157, vehicleClass: 'A' };
  const response = await fetch(`http://127.0.0.1:${port}/events`, {
    method: 'POST',
    headers: { 'content-type': 'application/cloudevents+json' },
    body: JSON.stringify({ specversion: '1.0', source: 'trial', id: '1', type: 'create-fine', subject: 'A1', data }),
  });
  assert.ok(response.ok, await response.text());
  assert.deepEqual(await queryOnce(postgres.url, 'select id, amount from fine'), [{ id: 'A1', amount: '35.00' }]);
  worker.kill('SIGTERM');
  assert.deepEqual(await ended, [0, null]);
}
