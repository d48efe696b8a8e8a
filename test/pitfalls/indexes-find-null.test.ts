import { expect, test } from 'vitest';
import { carts } from '../support/carts.ts';
import { cloudEvent, startCarts } from '../support/start-carts.ts';

test('an index finds null, and tells it from the empty text and from "null"', async () => {
  const { engine } = await startCarts();
  const keys = async (status: string | null) =>
    (await engine.list(carts, { where: { status } })).items.map(({ key }) => key);
  expect(await keys(null)).toEqual(['2']);
  await engine.submit(cloudEvent('set', 1, { status: null }));
  await engine.submit(cloudEvent('set', 2, { status: '' }));
  await engine.submit(cloudEvent('open', 3, { status: 'null' }));
  await engine.submit(cloudEvent('open', 4));
  expect([await keys(null), await keys(''), await keys('null'), await keys('open')]).toEqual([
    ['1', '4'],
    ['2'],
    ['3'],
    [],
  ]);
});
