// Compiles src to dist, from nothing, so that no file of a removed module is published.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';

rmSync('dist', { recursive: true, force: true });
process.exitCode = spawnSync('tsc', { stdio: 'inherit', shell: true }).status ?? 1;
