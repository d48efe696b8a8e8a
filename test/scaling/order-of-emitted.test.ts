import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Connection } from '../../src/postgres/connection.ts';
import { createDatabase } from '../support/database.ts';
import { silentLogger } from '../support/silent-logger.ts';
import { startApp } from '../support/start-app.ts';
import { keysIn, partitionedApp } from './partitioned-app.ts';

const [[own], [foreign], [gained]] = [keysIn(0, 1), keysIn(1, 1), keysIn(2, 1)] as [[string], [string], [string]];

/** A worker of partition 0 that leaves the outbox to the test, which reads it a row at a time. */
async function start(topic: string | null) {
  const database = await createDatabase();
  const partitioned = { groupId: 'test', hash: 'murmur2', url: undefined } as const;
  const worker = await startApp(partitionedApp().app, database, silentLogger, { partitioned, time: 'none' });
  await worker.partitions!.settle(4);
  await worker.partitions!.gain([0], false);
  const wanted = { maxCount: 1, maxBytes: 1_000, skipIds: [], accepts: ({ key }: { key: string }) => key === own };
  return {
    gain: () => worker.partitions!.gain([2], false),
    store: (id: number, key: string) =>
      database.query(
        `insert into stateroom.outbox (id, aggregate, key, topic, message_key, depth, event) overriding system value
         values ($1, 'account', $2, $3, $2, 1, '{}')`,
        [id, key, topic],
      ),
    async read() {
      const rows = topic
        ? await worker.outbox.table.read(topic, wanted.maxCount, wanted.maxBytes)
        : (await worker.followUpTables.readEmitted(wanted)).rows;
      return rows.map(({ rowId }) => rowId);
    },
  };
}

function afterPages(count: number, happen: () => Promise<unknown>) {
  let left = count;
  const { rows } = Connection.prototype;
  const spy = vi.spyOn(Connection.prototype, 'rows').mockImplementation(async function (this: Connection, ...query) {
    const page = await rows.apply(this, query);
    if (!query[0].includes('earlier_bytes') || --left > 0) return page;
    spy.mockRestore();
    await happen();
    return page;
  });
  onTestFinished(() => spy.mockRestore());
}

describe("a read that pages past other workers' rows passes no earlier event of a key", () => {
  test.for([null, 'told'])('which commits meanwhile, for the topic %s', async (topic) => {
    const { store, read } = await start(topic);
    await store(2, foreign);
    afterPages(1, () => store(1, own).then(() => store(3, own)));
    expect([await read(), await read()]).toEqual([[], ['1']]);
  });

  test('whose partition is gained meanwhile', async () => {
    const { gain, store, read } = await start('told');
    await Promise.all([store(1, gained), store(2, gained)]);
    afterPages(2, gain);
    expect([await read(), await read()]).toEqual([[], ['1']]);
  });
});
