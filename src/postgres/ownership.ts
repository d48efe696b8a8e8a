import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { StateroomError, Unavailable } from '../model/errors.ts';
import type { Limits } from '../model/limits.ts';
import { fenceStatement } from './commit/own-statements.ts';
import type { Connection } from './connection.ts';
import { migrate, schemaVersion } from './migrations.ts';
import { type AdvisoryLock, holdersSql, OwnerSession } from './owner-session.ts';
import type { Statement } from './sql.ts';

/** The bytes of "Stat" and "room". A sole owner's session holds it alone, and those of partitioned workers share it. */
export const ownerLock: AdvisoryLock = { keys: [0x53746174, 0x726f6f6d] };
export const standbyPollMs = 250;
/** Time for an owner to notice a lost connection and make another, which costs far less than a successor's load. */
const maxGraceMs = 2_000;
const farewellMs = 1_000;

/** The rows of `pg_locks l` that show an owner of this database. */
export const ownerLockSql: string = holdersSql(ownerLock);

export interface OwnerRow {
  readonly epoch: string;
  readonly last_group: string;
  readonly host: string | null;
  readonly pid: number | null;
  readonly since: Date | null;
  /** Null once a sole owner has left of its own accord. */
  readonly timeout_ms: number | null;
  readonly partitioned?: boolean;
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

/** A right to write, to all of the database or to some partitions, and the one session that uses it. */
export interface Writer {
  readonly connection: Connection;
  /** No other writer has had this one. */
  readonly epoch: string;
  readonly lastGroup: number;
  /** Changes one row if the right still holds and no other group took this number, and otherwise none. */
  fence(groupNumber: number): Statement;
  /** Starts a new session and ends any old one, after which the last group's number is final. Returns that number. */
  recover(): Promise<number>;
  release(): Promise<void>;
}

/**
 * The right to write everything. The lock keeps a second process out while the owner's session lives. The epoch, which
 * every commit checks, keeps a former owner out after it has connected again.
 */
export class Ownership implements Writer {
  epoch = '';
  lastGroup = 0;
  readonly #session: OwnerSession;

  /** Throws `ALREADY_OWNED`, naming the owner, when another process is alive and has the database. */
  static async acquire(url: string, limits: Limits, standby?: Standby): Promise<Ownership> {
    const ownership = new Ownership(new OwnerSession(url, limits));
    try {
      await ownership.#acquire(limits, standby);
      return ownership;
    } catch (error) {
      await ownership.release();
      throw error;
    }
  }

  private constructor(session: OwnerSession) {
    this.#session = session;
  }

  get connection(): Connection {
    return this.#session.connection;
  }

  fence(groupNumber: number): Statement {
    return fenceStatement(this.epoch, groupNumber);
  }

  recover(): Promise<number> {
    return this.#session.reopen(async (connection) => {
      const locked = await this.#session.tryLock(ownerLock);
      const owner = (await readOwner(connection))!;
      if (owner.epoch !== this.epoch) throw fenced(owner);
      if (!locked) throw new Unavailable(new Error("another session has the owner's lock"));
      return Number(owner.last_group);
    });
  }

  async release(): Promise<void> {
    const { connection } = this;
    if (this.epoch && connection.isOpen && connection.isIdle) {
      const timer = setTimeout(() => connection.destroy(), farewellMs);
      const sql = 'update stateroom.owner set timeout_ms = null where epoch = $1';
      // Only spares a standby some waiting.
      await connection.rows(sql, [this.epoch]).catch(() => {});
      clearTimeout(timer);
    }
    await this.#session.close();
  }

  async #acquire({ ownerTimeoutMs }: Limits, standby: Standby | undefined): Promise<void> {
    const connection = await this.#session.open();
    await takeOwnerLock(this.#session, ownerLock, ownerTimeoutMs, standby);
    await migrate(connection);
    // This fences partitioned workers that are frozen.
    await connection.query('delete from stateroom.worker');
    // Only a worker stands by, and only a worker reads what was sent under an earlier count or hash.
    if (standby) await connection.query('delete from stateroom.partition; delete from stateroom.partitioning');
    const [row] = await connection.rows<OwnerRow>(
      `update stateroom.owner set epoch = epoch + 1, host = $1, pid = $2, since = now(), timeout_ms = $3, partitioned = false
       returning *`,
      [hostname(), process.pid, ownerTimeoutMs],
    );
    this.epoch = row!.epoch;
    this.lastGroup = Number(row!.last_group);
  }
}

export async function takeOwnerLock(
  session: OwnerSession,
  lock: AdvisoryLock,
  ownerTimeoutMs: number,
  standby: Standby | undefined,
): Promise<void> {
  for (
    let told = false;
    !(await (standby ? lockIfDeserted(session, lock, standby) : session.tryLock(lock)));
    told = true
  ) {
    const owner = await readOwner(session.connection);
    const timeoutMs = owner?.timeout_ms ?? ownerTimeoutMs;
    if ((await session.endSilentHolders(lock, timeoutMs)) && (await session.tryLock(lock))) return;
    if (!standby) {
      const wayOut = owner?.partitioned ? 'Stop them all first.' : 'Stop that one first.';
      throw new StateroomError('ALREADY_OWNED', `This database is owned by ${describeOwner(owner)}. ${wayOut}`);
    }
    if (!told) await standby.waiting(describeOwner(owner));
    await sleep(standbyPollMs, undefined, { signal: standby.signal });
  }
}

/** Does not queue for the lock: each wait that timed out would be an error in the server's log. */
async function lockIfDeserted(session: OwnerSession, lock: AdvisoryLock, standby: Standby): Promise<boolean> {
  const { connection } = session;
  if (standby.hasWaited) {
    const isHeld = (await connection.rows(`select from pg_locks l where ${ownerLockSql}`)).length > 0;
    if (isHeld && !lock.isShared) return false;
    const timeoutMs = !isHeld && (await readOwner(connection))?.timeout_ms;
    if (timeoutMs) await sleep(Math.min(timeoutMs / 2, maxGraceMs), undefined, { signal: standby.signal });
  }
  return session.lockIfFree(lock);
}

/** The error for a process that finds another epoch than its own. */
export function fenced(owner?: OwnerRow): StateroomError {
  return new StateroomError(
    'FENCED',
    `This engine no longer owns the database: ${describeOwner(owner)} took over. Nothing more was written.`,
  );
}

async function readOwner(connection: Connection): Promise<OwnerRow | undefined> {
  if ((await schemaVersion(connection)) === 0) return undefined;
  return (await connection.rows<OwnerRow>('select * from stateroom.owner'))[0];
}

export function describeOwner(owner: OwnerRow | undefined): string {
  if (owner?.partitioned) return 'a group of partitioned workers';
  if (!owner?.since) return 'another Stateroom process';
  return `the Stateroom process ${owner.pid} on ${owner.host} (since ${owner.since.toISOString()})`;
}
