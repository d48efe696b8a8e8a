import { expect, test } from 'vitest';
import { carts, shop } from '../support/carts.ts';
import { createDatabase } from '../support/database.ts';
import { eventMessage, startApp } from '../support/start-app.ts';
import { cloudEvent, startCarts } from '../support/start-carts.ts';

test('only validated data reaches a handler, even one that assigns all of it', async () => {
  const { database, engine } = await startCarts();
  await engine.submit(cloudEvent('set', 2, { status: 'mine', paid: true, secret: 'mine' }));
  expect(await database.query('select status, paid, secret from cart where id = 2')).toEqual([
    { status: 'mine', paid: false, secret: null },
  ]);
});

test('of the writers that expect one version, only the first applies, though all are in one commit', async () => {
  const { engine, start } = await startCarts();
  const { version } = (await engine.readVersioned(carts, 1))!;
  const results = await Promise.all(
    [1, 2, 3].map((amount) => engine.submit(cloudEvent('add', 1, { amount }), { expectedVersion: version })),
  );
  expect(results.map(({ outcome, reason }) => reason?.code ?? outcome)).toEqual([
    'applied',
    'STALE_VERSION',
    'STALE_VERSION',
  ]);
  const after = (await engine.readVersioned(carts, 1, { view: 'brief' }))!;
  expect(after.view.total).toBe(11);

  await engine.stop();
  const restarted = await start();
  const submit = async (event: ReturnType<typeof cloudEvent>, expectedVersion: string | null) =>
    (await restarted.submit(event, { expectedVersion })).outcome;
  expect(await submit(cloudEvent('add', 1, { amount: 1 }), after.version)).toBe('applied');
  expect(await submit(cloudEvent('add', 1, { amount: 1 }), null)).toBe('rejected');
  expect(await submit(cloudEvent('add', 1, { amount: 1 }), '')).toBe('rejected');
  expect(await submit(cloudEvent('open', 3), null)).toBe('applied');
});

test('a redrive still expects the version, and a large aggregate gets a new one with each change', async () => {
  const database = await createDatabase();
  const { core, send } = await startApp(shop, database);
  const address = { aggregate: 'cart', key: '1' };
  await database.query("insert into line select 1, place, 'tea', 1 from generate_series(3, 100) place");
  await core.reload([address]);
  const stale = core.memory.version(address);
  await send('add', '1', { amount: 1 });
  expect(core.memory.version(address)).not.toBe(stale);
  await core.submit({
    ...eventMessage('add', '1', { amount: 1 }),
    headers: { ce_stateroomversion: Buffer.from(stale) },
  });
  expect(await core.release('redrive', {})).toMatchObject({ matched: 1, rejected: 1, applied: 0 });
});
