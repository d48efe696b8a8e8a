import { expect, test } from 'vitest';
import { type Any, ended } from '../support/start-model.ts';
import { Label, Line, Product, startShop } from './shop.ts';

test("a flush writes nothing of another aggregate's half-finished change, though both share a lookup row", async () => {
  const shop = await startShop({ sql: 'alter table cart drop constraint cart_copy_of_id_foreign' });
  const [changed, resume] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  const slow = shop.on('cart/a', async (cart, { reject }) => {
    cart.lines[0].quantity = 99;
    changed.resolve();
    await resume.promise;
    reject('second thoughts');
  });
  await changed.promise;
  await shop.apply('cart/b', (cart, { em }) => em.create(Line, { cart, product: cart.lines[0].product }));
  expect(shop.takeWrites()).toEqual(['insert line']);
  resume.resolve();
  expect(await slow).toMatchObject(ended('rejected', 'REJECTED'));
  expect(await shop.rows('select distinct quantity from line')).toEqual([1]);
});

test('using the inverse side of a reference explains why it is not there', async () => {
  const shop = await startShop();
  const uses = ['getItems', 'count', 'isEmpty', 'load', 'loadItems', 'loadCount', 'toArray', 'slice', 'getIdentifiers'];
  const withCallback = ['map', 'filter', 'find', 'exists', 'reduce', 'remove'];
  const ways: [string, (lines: Any) => unknown][] = [
    ...uses.map((name): Any => [name, (lines: Any) => lines[name]()]),
    ...withCallback.map((name): Any => [name, (lines: Any) => lines[name](() => true)]),
    ['spread', (lines) => [...lines]],
    ['length', (lines) => lines.length],
  ];
  for (const [name, use] of ways) {
    const result = await shop.on('cart/a', (cart) => use(cart.lines[0].product.lines));
    expect(result, name).toMatchObject(ended('failed', 'RELATION_NOT_LOADED', /Product\.lines .* other aggregates/));
  }
});

test('a reference does not grow when a child is created, and stays readable through it', async () => {
  const shop = await startShop();
  const product: Any = await shop.see('cart/a', (cart, { em, references }) => {
    const line: Any = em.create(Line, { cart, product: references.get(Product, 2 as Any) });
    cart.labels.add(references.get(Label, 'rush' as Any));
    cart.total = line.product.price;
    return line.product;
  });
  expect(product.lines.getItems(false)).toEqual([]);
  expect(await shop.rows("select total from cart where id = 'a'")).toEqual([20]);
});

test('editing a reference fails the event, naming the entity and the property, at any depth', async () => {
  const shop = await startShop();
  const edits: [string, (product: Any, em: Any) => unknown][] = [
    ['Product(1).price', (product) => product.price++],
    ['Product(1).price', (product, em) => em.assign(product, { price: 5 })],
    ['Product(1).details.sizes', (product) => product.details.sizes.push('M')],
    ['Product(1).details.sizes', (product) => delete product.details.sizes],
    ['Product(1).since', (product) => product.since.setFullYear(1999)],
    ['Product(1)', (product, em) => em.remove(product)],
    ['Product', (_product, em) => em.create(Product, { id: 9, price: 1, details: {}, since: new Date() })],
  ];
  for (const [name, edit] of edits) {
    const result = await shop.on('cart/a', (cart, { em }) => edit(cart.lines[0].product, em));
    expect(result).toMatchObject(ended('failed', 'REFERENCE_READ_ONLY', name));
  }
  expect(shop.takeWrites()).toEqual([]);
  expect(await shop.see('cart/b', ({ lines }) => ({ ...lines[0].product }))).toMatchObject({
    price: 10,
    details: { sizes: ['S'] },
    since: new Date('2020-01-01Z'),
  });
});

test('a new entity that points at a reference inserts its own row only', async () => {
  const shop = await startShop();
  await shop.apply('cart/b', (cart) => {
    cart.lines.add(Object.assign(new Line.class(), { product: cart.lines[0].product }));
  });
  expect(shop.takeWrites()).toEqual(['insert line']);
});

test('a foreign key alone resolves to its reference, and an unknown one rejects the event by name', async () => {
  const shop = await startShop();
  expect(await shop.see('cart/b', (cart, { em }) => (em.create(Line, { cart, product: 2 }) as Any).product.price)).toBe(
    20,
  );
  expect(await shop.see('cart/b', (cart) => cart.lines[1].product.price)).toBe(20);
  expect(await shop.on('cart/b', (cart, { em }) => em.create(Line, { cart, product: 7 }))).toMatchObject(
    ended('rejected', 'UNKNOWN_REFERENCE', 'Product with the key 7'),
  );
  expect(await shop.on('cart/b', (cart, { em }) => cart.labels.add(em.getReference(Label, 'no' as Any)))).toMatchObject(
    ended('rejected', 'UNKNOWN_REFERENCE', 'Label with the key no'),
  );
});

test('an event keeps the references that it started with through a reload, and the next has the new ones', async () => {
  const shop = await startShop();
  const prices = await shop.see('cart/a', async (cart) => {
    const first = cart.lines[0].product.price;
    await shop.database.query('update product set price = price + 1');
    await shop.core.reloadReferences();
    return [first, cart.lines[1].product.price];
  });
  expect(prices).toEqual([10, 20]);
  expect(await shop.see('cart/a', (cart) => cart.lines.map((line: Any) => line.product.price))).toEqual([11, 21]);
});
