// Installs the checkout's dependencies unless they are current, so that npm's `start`, `test` and `pack` work on a
// fresh clone. Plain JavaScript without dependencies, because it runs before the pinned Node is there.
import { spawnSync } from 'node:child_process';
import { existsSync, lstatSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const modules = join(root, 'node_modules');

function readJson(...path) {
  return JSON.parse(readFileSync(join(...path), 'utf8'));
}

/** Of the optional packages, those count that are built for exactly this platform. */
function isNeeded({ optional, os, cpu, libc }) {
  if (!optional) return true;
  if (!os?.includes(process.platform) || !cpu?.includes(process.arch)) return false;
  return !libc || libc.includes(process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl');
}

function isCurrent() {
  // npm writes this record last, so an interrupted install has none.
  if (!existsSync(join(modules, '.package-lock.json')) || !existsSync(join(modules, '.bin', 'node'))) return false;
  const installed = readJson(modules, '.package-lock.json').packages;
  return Object.entries(readJson(root, 'package-lock.json').packages).every(
    ([path, locked]) => path === '' || installed[path]?.version === locked.version || !isNeeded(locked),
  );
}

function install() {
  const node = `node@${readJson(root, 'package.json').devDependencies.node}`;
  console.error(`Installing the dependencies, and ${node} for this folder only. This happens once.`);
  // Else `npm exec` would pick the Node in there, which `npm ci` then removes under it.
  rmSync(modules, { recursive: true, force: true });
  // Under an older Node, npm silently skips the platform packages that ask for a newer one.
  const ci = ['npm', 'ci', '--include=dev', '--include=optional', '--no-audit', '--no-fund'];
  const { status, error } = spawnSync('npm', ['exec', '--yes', `--package=${node}`, '--', ...ci], {
    cwd: root,
    // `npm pack --dry-run` builds all the same.
    env: { ...process.env, npm_config_dry_run: 'false' },
    stdio: ['ignore', 2, 2],
    shell: process.platform === 'win32',
  });
  if (status === 0) return;
  console.error(`The install failed${error ? `: ${error.message}` : ''}. Remove the cause above and run this again.`);
  process.exitCode = 1;
}

// A linked node_modules belongs to another checkout.
if (!lstatSync(modules, { throwIfNoEntry: false })?.isSymbolicLink() && !isCurrent()) install();
