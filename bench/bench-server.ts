import { randomBytes } from 'node:crypto';
import { startEmbeddedPostgres } from '../src/postgres/embedded/start-embedded-postgres.ts';
import { queryOnce } from '../test/support/query-once.ts';
import { silentLogger } from '../test/support/silent-logger.ts';

export interface BenchServer {
  readonly version: string;
  createDatabase(): Promise<{ url: string; drop(): Promise<void> }>;
  /** Drops the databases that are left. */
  stop(): Promise<void>;
}

/** The server at `ownUrl`, or else an embedded one in `folder`. Only databases that it creates are touched. */
export async function openServer(ownUrl: string | undefined, folder: string): Promise<BenchServer> {
  const embedded = ownUrl ? undefined : await startEmbeddedPostgres({ folder, logger: silentLogger });
  const serverUrl = ownUrl ?? embedded!.url;
  const [found] = await queryOnce(
    serverUrl,
    `select current_setting('server_version') as version,
       current_setting('fsync') = 'on' and current_setting('synchronous_commit') <> 'off' as durable`,
  );
  if (!found!.durable) throw new Error('The benchmark needs a server with fsync and synchronous_commit on.');
  const names = new Set<string>();
  const drop = async (name: string): Promise<void> => {
    await queryOnce(serverUrl, `drop database if exists ${name} with (force)`);
    names.delete(name);
  };
  return {
    version: found!.version,
    async createDatabase() {
      const name = `stateroom_bench_${randomBytes(6).toString('hex')}`;
      names.add(name);
      await queryOnce(serverUrl, `create database ${name}`);
      return { url: Object.assign(new URL(serverUrl), { pathname: `/${name}` }).href, drop: () => drop(name) };
    },
    async stop() {
      for (const name of names) await drop(name);
      await embedded?.stop();
    },
  };
}
