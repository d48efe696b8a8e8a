import { defineEntity, type FlushEventArgs, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { startShop } from '../pitfalls/shop.ts';
import { type Any, ended, startModel } from '../support/start-model.ts';

test('a polymorphic embeddable keeps its class, inline, as an object and in an array', async () => {
  const Pet: Any = defineEntity({
    name: 'Pet',
    embeddable: true,
    abstract: true,
    discriminatorColumn: 'type',
    properties: { type: p.enum(['cat', 'dog']) },
  });
  const kindOf = (name: string, properties: Any): Any =>
    defineEntity({ name, embeddable: true, extends: Pet, discriminatorValue: name.toLowerCase(), properties });
  const kinds: Any = [kindOf('Cat', { lives: p.integer().nullable() }), kindOf('Dog', { trick: p.text().nullable() })];
  const Home: Any = defineEntity({
    name: 'Home',
    properties: {
      id: p.text().primary(),
      first: () => p.embedded(kinds),
      guest: () => p.embedded(kinds).object(),
      past: () => p.embedded(kinds).array(),
    },
  });
  const homes = await startModel({ entities: [Pet, ...kinds, Home], aggregates: { home: [Home] } });
  const cat = { type: 'cat', lives: 9 };
  const dog = { type: 'dog', trick: 'sit' };
  await homes.apply('home/a', (_, { em }) => em.create(Home, { id: 'a', first: cat, guest: dog, past: [dog, cat] }));
  await homes.apply('home/a', ({ first, past }) => void [first.lives--, past[1].lives--]);
  expect(await homes.rows('select first_lives, guest, past from home')).toEqual([
    [8, dog, [dog, { ...cat, lives: 8 }]],
  ]);
  const classes = await homes.see('home/a', ({ first, guest, past }) =>
    [first, guest, ...past].map((pet) => pet.constructor.name),
  );
  expect(classes).toEqual(['Cat', 'Dog', 'Dog', 'Cat']);
  await homes.expectInStep();
});

test('a fraction in an integer column is rounded as PostgreSQL rounds what MikroORM sends', async () => {
  const shop = await startShop();
  for (const total of [100 * 1.1, 2.5, -2.5, -0.4, 1e-7]) {
    await shop.apply('cart/a', (cart) => void Object.assign(cart, { total }));
    expect(await shop.rows("select total from cart where id = 'a'")).toEqual(await shop.rows(`select (${total})::int`));
    await shop.expectInStep();
  }
});

test('a subscriber finds in the identity map what the handler reached, and its changes to that are written', async () => {
  const beforeFlush = ({ uow }: FlushEventArgs) => {
    for (const cart of uow.getIdentityMap() as Iterable<Any>)
      if (cart.constructor.name === 'Cart')
        cart.total = cart.lines.reduce((sum: Any, line: Any) => sum + line.quantity, 0);
  };
  const shop = await startShop({ orm: { subscribers: [{ beforeFlush }] } });
  await shop.apply('cart/a', (cart) => void Object.assign(cart.lines[0], { quantity: 5 }));
  expect(await shop.rows('select total from cart order by id')).toEqual([6, 0]);
  await shop.expectInStep();
});

test('an entity whose version is a time can be updated by the event that inserts it', async () => {
  const Doc: Any = defineEntity({
    name: 'Doc',
    properties: {
      id: p.text().primary(),
      version: p.datetime().version(),
      cover: () => p.manyToOne(Page).nullable(),
      pages: () => p.oneToMany(Page).mappedBy('doc'),
    },
  });
  const Page: Any = defineEntity({
    name: 'Page',
    properties: { id: p.integer().primary(), doc: () => p.manyToOne(Doc) },
  });
  const docs = await startModel({ entities: [Doc, Page], aggregates: { doc: [Doc, 'pages'] } });
  // The two point at each other, so MikroORM inserts the first and then updates it.
  await docs.apply('doc/a', (_, { em }) => {
    const doc = em.create(Doc, { id: 'a' });
    doc.cover = em.create(Page, { doc });
  });
  expect(await docs.rows("select cover_id, version > now() - interval '1 hour' from doc")).toEqual([[1, true]]);
  await docs.expectInStep();
});

test('a property with `persist: false` repeats a foreign key, and is refused where it alone maps a column', async () => {
  const Unit: Any = defineEntity({ name: 'Unit', properties: { id: p.integer().primary() } });
  const model = (more: Any) => {
    const Part: Any = defineEntity({
      name: 'Part',
      properties: {
        id: p.text().primary(),
        unit: () => p.manyToOne(Unit),
        unitId: p.integer().persist(false),
        ...more,
      },
    });
    return startModel({
      entities: [Unit, Part],
      aggregates: { part: [Part] },
      external: [Unit],
      schema: "create table part (id text primary key, unit_id int, rank int); insert into part values ('a', 7, 3)",
    });
  };
  const parts = await model({ draft: p.text().persist(false) });
  expect(await parts.see('part/a', (part) => part.unitId)).toBe(7);
  const error = await model({
    rank: p.integer().persist(false),
    twin: () => p.manyToOne(Unit).joinColumn('unit_id').persist(false),
  }).catch((thrown) => thrown);
  expect(error.message).toContain('Part.rank has `persist: false`, so Stateroom would not load its column "rank"');
  expect(error.message).toContain('Part.twin: a relation with `persist: false`');
});

test('em.assign takes an object with a key, as a view gives it, for the entity of that key', async () => {
  const shop = await startShop({ sql: "update cart set copy_of_id = 'a' where id = 'a'" });
  await shop.apply('cart/a', (cart, { em }) => {
    em.assign(cart.lines[0], { product: { id: 2, price: 20 } });
    em.assign(cart, { copyOf: { id: 'b' } });
  });
  expect(await shop.rows("select product_id, copy_of_id from line, cart where line.id = 1 and cart.id = 'a'")).toEqual([
    [2, 'b'],
  ]);
  const assign = (product: object) => shop.on('cart/a', (cart, { em }) => em.assign(cart.lines[0], { product }));
  expect(await assign({ id: 1, price: 0 })).toMatchObject(ended('failed', 'REFERENCE_READ_ONLY', 'Product(1).price'));
  expect(await assign({ id: 7 })).toMatchObject(ended('rejected', 'UNKNOWN_REFERENCE'));
  expect(
    await shop.on('cart/a', (cart, { em }) => em.assign(cart, { copyOf: { id: 'b' } }).copyOf.total),
  ).toMatchObject(ended('failed', 'RELATION_NOT_LOADED'));
  await shop.expectInStep();
});
