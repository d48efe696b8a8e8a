import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { inject, onTestFinished, TestRunner } from 'vitest';
import { queryOnce } from './query-once.ts';

export interface TestDatabase {
  /** Loopback TCP, as a superuser with a password. */
  readonly url: string;
  /** Without `params`, `sql` may hold several statements; the rows are the last one's. */
  query<Row = pg.QueryResultRow>(sql: string, params?: unknown[]): Promise<Row[]>;
}

const fileDrops: (() => Promise<void>)[] = [];

/** An empty database, dropped when the test ends, or when the file does if no test is running. */
export async function createDatabase(options = ''): Promise<TestDatabase> {
  const serverUrl = inject('serverUrl');
  const name = `test_${randomBytes(8).toString('hex')}`;
  const url = new URL(`/${name}`, serverUrl).href;
  // A test may end every session of its database; the pool then just connects again.
  const pool = new pg.Pool({ connectionString: url, max: 4 }).on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));

  const drop = async () => {
    const ended = pool.end();
    await queryOnce(serverUrl, `drop database if exists ${name} with (force)`);
    await ended;
  };
  if (TestRunner.getCurrentTest()) onTestFinished(drop, 60_000);
  else fileDrops.push(drop);

  await queryOnce(serverUrl, `create database ${name} ${options}`);
  return { url, query: async (sql, params) => [await pool.query(sql, params)].flat().at(-1)!.rows };
}

export async function dropFileDatabases(): Promise<void> {
  await Promise.all(fileDrops.splice(0).map((drop) => drop()));
}
