import { defineEntity, type FlushEventArgs, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { startShop } from '../pitfalls/shop.ts';
import { type Any, startModel } from '../support/start-model.ts';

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
