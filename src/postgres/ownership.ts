import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { StateroomError, Unavailable } from '../model/errors.ts';
import type { Limits } from '../model/limits.ts';
import { Connection } from './connection.ts';
import { migrate, schemaVersion } from './migrations.ts';

/** The owner's session holds this advisory lock: the bytes of "Stat" and "room". */
const lock = [0x53746174, 0x726f6f6d] as const;
/** Long enough for the session of a process that was just killed to end. */
const lockWaitMs = 1_500;
const standbyPollMs = 250;
/** Time for an owner to notice a lost connection and make another, which costs far less than a successor's load. */
const maxGraceMs = 2_000;
const farewellMs = 1_000;
/** A commit that waits this long for another client's lock is given up and tried again, so that the log tells of it. */
const rowLockWaitMs = 10_000;

/** The rows of `pg_locks l` that show an owner of this database. */
export const ownerLockSql: string = `l.locktype = 'advisory' and l.granted and l.classid = ${lock[0]} and l.objid = ${lock[1]}
  and l.objsubid = 2 and l.database = (select oid from pg_database where datname = current_database())`;

export interface OwnerRow {
  readonly epoch: string;
  readonly last_group: string;
  readonly host: string | null;
  readonly pid: number | null;
  readonly since: Date | null;
  /** Null once the owner has left of its own accord. */
  readonly timeout_ms: number | null;
}

/** Makes a process wait for the database, where it would be refused. */
export interface Standby {
  /** Ends the wait. */
  readonly signal: AbortSignal;
  /** Whether `waiting` was ever called, also in an earlier try that an outage ended. */
  readonly hasWaited: boolean;
  /** Called once, when another process turns out to be the owner. */
  waiting(owner: string): Promise<void>;
}

/**
 * The right to write, and the one session that uses it. The lock keeps a second process out while the owner's session
 * lives. The epoch, which every commit checks, keeps a former owner out after it has connected again.
 */
export class Ownership {
  epoch = '';
  lastGroup = 0;
  readonly #url: string;
  readonly #limits: Limits;
  readonly #sessionName = `stateroom owner ${randomUUID()}`;
  #connection: Connection | undefined;
  #heartbeat: NodeJS.Timeout | undefined;
  #released = false;

  /** Throws `ALREADY_OWNED`, naming the owner, when another process is alive and has the database. */
  static async acquire(url: string, limits: Limits, standby?: Standby): Promise<Ownership> {
    const ownership = new Ownership(url, limits);
    try {
      await ownership.#acquire(standby);
      return ownership;
    } catch (error) {
      await ownership.release();
      throw error;
    }
  }

  private constructor(url: string, limits: Limits) {
    this.#url = url;
    this.#limits = limits;
  }

  get connection(): Connection {
    return this.#connection!;
  }

  /** Starts a new session and ends any old one, after which the last group's number is final. Returns that number. */
  async recover(): Promise<number> {
    const connection = await this.#connect();
    try {
      const sql =
        'select pg_terminate_backend(pid) from pg_stat_activity where application_name = $1 and pid <> pg_backend_pid()';
      await connection.rows(sql, [this.#sessionName]);
      const locked = await tryLock(connection);
      const owner = (await readOwner(connection))!;
      if (owner.epoch !== this.epoch) throw fenced(owner);
      if (!locked) throw new Unavailable(new Error("another session has the owner's lock"));
      return Number(owner.last_group);
    } catch (error) {
      connection.destroy();
      throw error;
    }
  }

  async release(): Promise<void> {
    this.#released = true;
    clearInterval(this.#heartbeat);
    const connection = this.#connection;
    if (this.epoch && connection?.isOpen && connection.isIdle) {
      const timer = setTimeout(() => connection.destroy(), farewellMs);
      const sql = 'update stateroom.owner set timeout_ms = null where epoch = $1';
      // Only spares a standby some waiting.
      await connection.rows(sql, [this.epoch]).catch(() => {});
      clearTimeout(timer);
    }
    await connection?.close();
  }

  async #acquire(standby: Standby | undefined): Promise<void> {
    const connection = await this.#connect();
    const { ownerTimeoutMs } = this.#limits;
    // A contender takes silence for death.
    this.#heartbeat = setInterval(() => {
      if (this.connection.isOpen && this.connection.isIdle) this.connection.query('select').catch(() => {});
    }, ownerTimeoutMs / 5).unref();
    for (
      let told = false;
      !(await (standby ? lockIfDeserted(connection, standby) : tryLock(connection)));
      told = true
    ) {
      const owner = await readOwner(connection);
      if ((await endSilentOwner(connection, owner?.timeout_ms ?? ownerTimeoutMs)) && (await tryLock(connection))) break;
      if (!standby) {
        throw new StateroomError(
          'ALREADY_OWNED',
          `This database is owned by ${describeOwner(owner)}. Stop that one first.`,
        );
      }
      if (!told) await standby.waiting(describeOwner(owner));
      await sleep(standbyPollMs, undefined, { signal: standby.signal });
    }
    await migrate(connection);
    const [row] = await connection.rows<OwnerRow>(
      'update stateroom.owner set epoch = epoch + 1, host = $1, pid = $2, since = now(), timeout_ms = $3 returning *',
      [hostname(), process.pid, ownerTimeoutMs],
    );
    this.epoch = row!.epoch;
    this.lastGroup = Number(row!.last_group);
  }

  async #connect(): Promise<Connection> {
    this.#connection?.destroy();
    const { databaseTimeoutMs, ownerTimeoutMs } = this.#limits;
    const settings = {
      application_name: this.#sessionName,
      default_transaction_isolation: 'read committed',
      idle_in_transaction_session_timeout: String(ownerTimeoutMs),
      lock_timeout: String(rowLockWaitMs),
    };
    const connection = await Connection.open({ url: this.#url, timeoutMs: databaseTimeoutMs, settings });
    this.#connection = connection;
    if (this.#released) connection.destroy();
    // An outcome is reported as durable. Any stronger level that the user chose stays.
    await connection.query(
      "select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'",
    );
    return connection;
  }
}

/** The error for a process that finds another epoch than its own. */
export function fenced(owner?: OwnerRow): StateroomError {
  return new StateroomError(
    'FENCED',
    `This engine no longer owns the database: ${describeOwner(owner)} took over. Nothing more was written.`,
  );
}

async function tryLock(connection: Connection): Promise<boolean> {
  try {
    await connection.query(`set local lock_timeout = ${lockWaitMs}; select pg_advisory_lock(${lock.join(', ')})`);
    return true;
  } catch (error) {
    if (error instanceof Unavailable && (error.cause as { code?: string }).code === '55P03') return false;
    throw error;
  }
}

/** Does not queue for the lock: each wait that timed out would be an error in the server's log. */
async function lockIfDeserted(connection: Connection, { hasWaited, signal }: Standby): Promise<boolean> {
  if (hasWaited) {
    if ((await connection.rows(`select from pg_locks l where ${ownerLockSql}`)).length > 0) return false;
    const timeoutMs = (await readOwner(connection))?.timeout_ms;
    if (timeoutMs) await sleep(Math.min(timeoutMs / 2, maxGraceMs), undefined, { signal });
  }
  const [row] = await connection.rows<{ locked: boolean }>(`select pg_try_advisory_lock(${lock.join(', ')}) as locked`);
  return row!.locked;
}

async function readOwner(connection: Connection): Promise<OwnerRow | undefined> {
  if ((await schemaVersion(connection)) === 0) return undefined;
  return (await connection.rows<OwnerRow>('select * from stateroom.owner'))[0];
}

/** Ends the lock holder's session if it has waited that long for its client, which is then frozen or cut off. */
async function endSilentOwner(connection: Connection, timeoutMs: number): Promise<boolean> {
  const ended = await connection.rows(
    `select pg_terminate_backend(a.pid) from pg_locks l join pg_stat_activity a using (pid)
     where ${ownerLockSql} and a.wait_event_type = 'Client' and a.state_change < now() - $1 * interval '1 millisecond'`,
    [timeoutMs],
  );
  return ended.length > 0;
}

export function describeOwner(owner: OwnerRow | undefined): string {
  if (!owner?.since) return 'another Stateroom process';
  return `the Stateroom process ${owner.pid} on ${owner.host} (since ${owner.since.toISOString()})`;
}
