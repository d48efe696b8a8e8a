import type { SpawnOptions } from 'node:child_process';
import { execFileSync } from 'node:child_process';
import { lchownSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** Whom PostgreSQL runs as when we are root, since it refuses to be root itself. */
export interface Account {
  readonly uid: number;
  readonly gid: number;
}

// From a range that distributions leave unassigned, so that no other process can look into the server's.
const unassigned: Account = { uid: 65_432, gid: 65_432 };

function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** initdb insists on a user with a name, and every system has this one. */
export function initdbAccount(): Account | undefined {
  if (!isRoot()) return undefined;
  const id = (flag: string): number => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' })) | 0;
  return { uid: id('-u'), gid: id('-g') };
}

/** A folder that belongs to an ordinary user stays theirs, so that one run under sudo does not lock them out. */
export function serverAccount(home: string): Account | undefined {
  if (!isRoot()) return undefined;
  const { uid, gid } = statSync(home);
  return uid === 0 ? unassigned : { uid, gid };
}

export function handOver(folder: string, account: Account | undefined): void {
  if (!account || statSync(folder).uid === account.uid) return;
  for (const entry of readdirSync(folder, { recursive: true, withFileTypes: true })) {
    lchownSync(join(entry.parentPath, entry.name), account.uid, account.gid);
  }
  // Last, so that an interrupted run is taken up again.
  lchownSync(folder, account.uid, account.gid);
}

/**
 * How to run a PostgreSQL program on a data folder. A child enters its working directory before it drops root, and
 * /proc/self/cwd leads there without passing the folders above, which the account may have no right to enter.
 */
export function runningIn(data: string, account: Account | undefined): SpawnOptions {
  const path = account && process.platform === 'linux' ? '/proc/self/cwd' : resolve(data);
  // None of the caller's PG* variables, locale or secrets.
  return { ...account, cwd: data, env: { PATH: '/usr/bin:/bin', LC_ALL: 'C', TZ: 'UTC', PGDATA: path } };
}
