import { spawnSync } from 'node:child_process';
import { chmodSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/temporary-folder.ts';

const plain = { 'node_modules/plain': { version: '1.0.0' } };
const native = {
  'node_modules/native': { version: '1.0.0', optional: true, os: [process.platform], cpu: [process.arch] },
};
const foreign = { 'node_modules/foreign': { version: '1.0.0', optional: true, os: ['aix'], cpu: ['ppc64'] } };

/** A checkout whose `npm` only says how it was called. */
function checkout(installed?: object, npmExitCode = 0) {
  const folder = temporaryFolder({
    'package.json': JSON.stringify({ type: 'module', devDependencies: { node: '24.1.2' } }),
    'package-lock.json': JSON.stringify({ packages: { '': {}, ...plain, ...native, ...foreign } }),
    'scripts/bootstrap.js': readFileSync('scripts/bootstrap.js', 'utf8'),
    'bin/npm': `#!/bin/sh\necho "npm $*"\nexit ${npmExitCode}\n`,
    ...(installed && {
      'node_modules/.package-lock.json': JSON.stringify({ packages: installed }),
      'node_modules/.bin/node': '',
    }),
  });
  chmodSync(join(folder, 'bin/npm'), 0o755);
  return folder;
}

function bootstrap(cwd: string) {
  return spawnSync(process.execPath, ['scripts/bootstrap.js'], {
    cwd,
    env: { PATH: join(cwd, 'bin') },
    encoding: 'utf8',
  });
}

test.each([
  ['nothing is installed', undefined],
  ['the lock file has moved on', { 'node_modules/plain': { version: '0.9.0' }, ...native }],
  ["an older Node's npm skipped a platform package", plain],
])('installs under the pinned Node when %s', (_, installed) => {
  expect(bootstrap(checkout(installed))).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('npm exec --yes --package=node@24.1.2 -- npm ci'),
  });
});

test('leaves a current node_modules alone', () => {
  expect(bootstrap(checkout({ ...plain, ...native }))).toMatchObject({ status: 0, stderr: '' });
});

test('leaves a linked node_modules alone', () => {
  const folder = checkout();
  symlinkSync(temporaryFolder(), join(folder, 'node_modules'));
  expect(bootstrap(folder)).toMatchObject({ status: 0, stderr: '' });
});

test('fails when the install does', () => {
  expect(bootstrap(checkout(undefined, 7))).toMatchObject({ status: 1, stderr: expect.stringContaining('failed') });
});

test('runs before each command that the manual gives for a fresh clone', () => {
  const { scripts } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const name of ['prestart', 'pretest', 'prepack']) expect(scripts[name], name).toBe('node scripts/bootstrap.js');
});
