import { expect, test } from 'vitest';
import fines from '../../examples/fines/app.ts';
import { DrawnPools } from '../../src/postgres/drawn-pools.ts';
import { newFine } from '../kafka/consume.ts';
import { createDatabase } from '../support/database.ts';
import { silentLogger } from '../support/silent-logger.ts';
import { startApp } from '../support/start-app.ts';
import { keysIn } from './partitioned-app.ts';

test("an aggregate's serial keys go on rising when it moves to a worker that drew its block earlier", async () => {
  const database = await createDatabase();
  const [moving, staying] = [keysIn(0, 1)[0]!, keysIn(1, 1)[0]!];
  const start = async (partition: number, key: string) => {
    const partitioned = { groupId: 'test', hash: 'murmur2', url: undefined } as const;
    const worker = await startApp(fines, database, silentLogger, { partitioned });
    await worker.partitions!.settle(4);
    await worker.partitions!.gain([partition], false);
    await worker.send('create-fine', key, newFine);
    await worker.send('payment', key, { paymentAmount: 1 });
    return worker;
  };
  const [early, late] = [await start(1, staying), await start(0, moving)];
  await late.partitions!.lose([0]);
  await early.partitions!.gain([0], false);
  await early.send('payment', moving, { paymentAmount: 2 });
  expect(await database.query('select amount::int from payment where fine_id = $1 order by id', [moving])).toEqual([
    { amount: 1 },
    { amount: 2 },
  ]);
});

test('a block that was on its way when the pools were emptied is not used', async () => {
  let next = 0;
  const pools = new DrawnPools(async () => [String(++next)]);
  const taken = pools.take('a sequence');
  pools.empty();
  expect(await taken).toBe('2');
});
