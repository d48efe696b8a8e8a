import { expect, test } from 'vitest';
import { carts } from '../support/carts.ts';
import { startCarts } from '../support/start-carts.ts';

test('a view gives exactly its paths, and follows a back-reference only as far as it says', async () => {
  const { engine } = await startCarts();
  expect(await engine.read(carts, 1, { view: 'priced' })).toStrictEqual({
    lines: [
      { quantity: 4, product: { price: '4.00' }, cart: { id: 1 } },
      { quantity: 3, product: { price: '2.50' }, cart: { id: 1 } },
    ],
    favourite: { price: '4.00' },
    tags: [{ label: 'Express' }],
    parent: { id: 2 },
  });
  // The entity that a getter returns is only its key.
  expect(await engine.read(carts, 1, { view: 'computed' })).toStrictEqual({
    units: 7,
    firstLine: { cart: { id: 1 }, place: 2 },
    address: { city: 'Oslo' },
    notes: { gift: true },
    secret: 'hush',
  });
  expect(await engine.read(carts, 2, { view: 'computed' })).toMatchObject({ units: 0, firstLine: null, notes: null });
});
