// Uses the package as a new user would, in a folder outside the checkout. Plain JavaScript, so that it runs on
// whichever Node is at hand, as the user's commands do.
// Usage: node scripts/try-package.js [SPECIFIER]    Without one, such as a git URL, it packs and lints the checkout.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'stateroom-package-'));
const app = join(scratch, 'app');
const env = {
  ...process.env,
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  DATABASE_URL: undefined,
  STATEROOM_APP: undefined,
};

function run(cwd, ...command) {
  console.log(`$ ${command.join(' ')}`);
  const options = { cwd, env, encoding: 'utf8', timeout: 600_000 };
  const { status, stdout, stderr, error } = spawnSync(command[0], command.slice(1), options);
  assert.equal(status, 0, `${error?.message ?? `Exit code ${status}`}\n${stdout}${stderr}`);
  return stdout;
}

function pack() {
  const [{ filename, files }] = JSON.parse(run(root, 'npm', 'pack', '--json', '--pack-destination', scratch));
  const needed = /^(dist\/.*\.(js|d\.ts)|docs\/.*|package\.json|README\.md|LICENSE)$/;
  const strays = files.map(({ path }) => path).filter((path) => !needed.test(path));
  assert.deepEqual(strays, [], 'The tarball holds what no user needs');
  run(root, 'npx', '--no', '--', 'publint', '--strict', join(scratch, filename));
  return join(scratch, filename);
}

/** With the strictest options, and with our declarations checked too. Those of other packages are not ours to mend. */
function checkTypes() {
  writeFileSync(
    join(app, 'accounts/engine.ts'),
    `import { startEngine } from 'stateroom';
    import app from '../stateroom.config.ts';
    import { accounts } from './handlers.ts';
    await using engine = await startEngine(app);
    export const balance: number | undefined = (await engine.read(accounts, 'a1'))?.balanceCents;
    // @ts-expect-error It is internal.
    accounts.definition;`,
  );
  const strictest = ['--exactOptionalPropertyTypes', '--noUncheckedIndexedAccess', '--declaration'];
  run(app, 'npx', '--no', '--', 'tsc', ...strictest);
  const command = ['--no', '--', 'tsc', ...strictest, '--skipLibCheck', 'false', '--pretty', 'false'];
  const { stdout } = spawnSync('npx', command, { cwd: app, env, encoding: 'utf8' });
  assert.deepEqual(stdout.match(/^node_modules\/stateroom\/dist\/.*/gm), null);
}

/** An old Node must get far enough into the command, and into the library, to be told so. */
function checkOldNode() {
  const library = "import { defineApp } from 'stateroom'; defineApp({});";
  for (const args of [
    ['node_modules/.bin/stateroom', 'run'],
    ['--input-type=module', '--eval', library],
  ]) {
    assert.match(spawnSync(process.execPath, args, { cwd: app, env, encoding: 'utf8' }).stderr, /needs Node 22/);
  }
}

try {
  mkdirSync(app);
  // Else npm would install into a project further up, if there is one.
  writeFileSync(join(app, 'package.json'), '{}');
  run(app, 'npm', 'install', process.argv[2] ?? pack());
  if (Number.parseInt(process.versions.node, 10) === 20) checkOldNode();
  run(app, 'npx', '--no', 'stateroom', 'init');
  run(app, 'npm', 'install');
  const replay = () => JSON.parse(run(app, 'npx', '--no', 'stateroom', 'replay', 'events.jsonl', '--json'));
  assert.equal(replay().applied, 5);
  assert.equal(replay().duplicate, 5);
  appendFileSync(join(app, 'accounts/entities.ts'), 'export enum NotErasable { Yes }\n');
  assert.match(run(app, 'npm', 'test'), /pass 2/);
  checkTypes();
  rmSync(scratch, { recursive: true, force: true });
  console.log('The package works.');
} catch (error) {
  console.error(`${error.message}\nThe app is kept in ${app}.`);
  process.exitCode = 1;
}
