import { defineEntity, p } from '@mikro-orm/postgresql';
import { z } from 'zod';
import { defineAggregate, defineApp } from '../../src/index.ts';

export const Product = defineEntity({
  name: 'Product',
  properties: { id: p.integer().primary(), price: p.decimal().precision(8).scale(2) },
});

export const Cart = defineEntity({
  name: 'Cart',
  properties: {
    id: p.string().primary(),
    code: p.character().length(4).default('ok'),
    note: p.string().length(5).default('none'),
    open: p.boolean().default(true),
    size: p.bigint().nullable(),
    total: p.decimal().precision(8).scale(2).default(0),
    tags: p.array().nullable(),
    extra: p.json<object>().nullable(),
    day: p.date().nullable(),
    edits: p
      .integer()
      .onCreate(() => 0)
      .onUpdate((cart) => cart.edits + 1),
    items: () => p.oneToMany(Item).mappedBy('cart').orphanRemoval(),
  },
});

export const Item = defineEntity({
  name: 'Item',
  properties: { id: p.integer().primary(), cart: () => p.manyToOne(Cart), product: () => p.manyToOne(Product) },
});

export const carts = defineAggregate(Cart, { owns: ['items'] })
  .create('open', z.object({}), ({ key }, { em }) => em.create(Cart, { id: key }))
  .on('set', z.looseObject({}), (cart, { data }) => Object.assign(cart, data))
  .on('add', z.int(), (cart, { data }, { em, references }) => {
    const product = references.get(Product, data);
    cart.items.add(em.create(Item, { cart, product }));
    cart.total = String(Number(cart.total) + Number(product.price) * 1.001);
  })
  .on('empty', z.object({}), (cart) => cart.items.removeAll())
  .on('throw', z.object({}), async () => Promise.reject(new RangeError('out of range')))
  .remove('close', z.object({}));

export const shop = defineApp({
  orm: { entities: [Product, Cart, Item] },
  aggregates: [carts],
  references: [Product],
  setup: (orm) => orm.schema.create(),
});
