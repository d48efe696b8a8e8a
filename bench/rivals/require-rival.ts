import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** Untyped, so that the project compiles where these packages are not installed. */
export const requireRival = createRequire(import.meta.url);

const readJson = (...path: string[]) => JSON.parse(readFileSync(join(import.meta.dirname, ...path), 'utf8'));

/** Installs this folder's packages unless they are there. No install script runs, since one of them reports usage. */
export function installRivals(): void {
  const isCurrent =
    existsSync(join(import.meta.dirname, 'node_modules/.package-lock.json')) &&
    Object.entries(readJson('package.json').dependencies).every(
      ([name, version]) =>
        readJson('node_modules/.package-lock.json').packages[`node_modules/${name}`]?.version === version,
    );
  if (isCurrent) return;
  console.error('Installing Emmett and Restate into bench/rivals. This happens once.');
  const flags = ['--ignore-scripts', '--no-package-lock', '--no-audit', '--no-fund'];
  const { status } = spawnSync('npm', ['install', '--prefix', '.', ...flags], {
    cwd: import.meta.dirname,
    stdio: ['ignore', 2, 2],
  });
  if (status !== 0) throw new Error('The install failed. Leave out the row "rivals" with --only to go on without it.');
}
