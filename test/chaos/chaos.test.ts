import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { faults } from './faults.ts';

test('each kind of fault, once, loses, doubles and reorders nothing', { timeout: 600_000 }, async ({ signal }) => {
  const args = ['--conditions=stateroom-source', join(import.meta.dirname, 'run.ts'), '--seed', '1'];
  const { stdout } = await promisify(execFile)(process.execPath, args, { signal });
  expect(stdout).toContain(`Passed: ${Object.keys(faults).length} faults`);
});

test('so do partitioned workers on a small memory budget', { timeout: 420_000 }, async ({ signal }) => {
  const variant = ['--partitioned', '--budget-mib', '0.1', '--only', 'kill,freeze,commit-reply-lost'];
  const args = ['--conditions=stateroom-source', join(import.meta.dirname, 'run.ts'), '--seed', '1', ...variant];
  const { stdout } = await promisify(execFile)(process.execPath, args, { signal });
  expect(stdout).toContain('Passed: 3 faults');
});
