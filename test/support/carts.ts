import { defineEntity, type Opt, type Options, p } from '@mikro-orm/postgresql';
import { z } from 'zod';
import { defineAggregate, defineApp } from '../../src/index.ts';

// A small model with one of each thing that a view can show.

const Address = defineEntity({
  name: 'Address',
  embeddable: true,
  properties: { city: p.text().nullable(), doorCode: p.text().nullable().hidden() },
});

export const Product = defineEntity({
  name: 'Product',
  properties: {
    id: p.text().primary(),
    price: p.decimal().precision(8).scale(2),
    lines: () => p.oneToMany(Line).mappedBy('product'),
  },
});

const Tag = defineEntity({ name: 'Tag', properties: { id: p.text().primary(), label: p.text() } });

const CartSchema = defineEntity({
  name: 'Cart',
  properties: {
    id: p.integer().primary().autoincrement(false),
    status: p.text().nullable(),
    total: p.decimal('number').precision(8).scale(2).default(0),
    serial: p.bigint().nullable(),
    paid: p.boolean().default(false),
    openedAt: p.datetime().nullable(),
    dueOn: p.date().nullable(),
    photo: p.blob().nullable(),
    notes: p.json<{ gift?: boolean; words?: string[] }>().nullable(),
    secret: p.text().nullable().hidden(),
    address: () => p.embedded(Address).nullable(),
    parent: () => p.manyToOne(Cart).nullable(),
    favourite: () => p.manyToOne(Product).ref().nullable(),
    lines: () => p.oneToMany(Line).mappedBy('cart').orphanRemoval().orderBy({ place: 'desc' }),
    tags: () => p.manyToMany(Tag),
  },
});

export class Cart extends CartSchema.class {
  get units(): Opt<number> {
    if (this.status === 'cursed') throw new Error('the getter has a secret');
    return this.lines.reduce((sum, line) => sum + line.quantity, 0);
  }

  get firstLine(): Line | undefined {
    return this.lines[0];
  }
}
CartSchema.setClass(Cart);

const LineSchema = defineEntity({
  name: 'Line',
  properties: {
    cart: () => p.manyToOne(Cart).primary(),
    place: p.integer().primary(),
    product: () => p.manyToOne(Product),
    quantity: p.integer(),
  },
});
export class Line extends LineSchema.class {}
LineSchema.setClass(Line);

export const shopOrm: Partial<Options> = { entities: [Address, Product, Tag, Cart, Line] };
const shopReferences = [Product, Tag];

/** A handler of `wait` stops at this gate until a test opens it. */
export const gate = { reached: Promise.withResolvers<void>(), open: Promise.withResolvers<void>() };

export function closeGate() {
  return Object.assign(gate, { reached: Promise.withResolvers<void>(), open: Promise.withResolvers<void>() });
}

const Fields = z.object({ status: z.string().nullish(), total: z.number().optional(), serial: z.bigint().optional() });

export const carts = defineAggregate(Cart, {
  owns: ['lines'],
  indexes: ['status', 'total', 'paid', 'openedAt', 'favourite.id', 'address.city'],
  views: {
    brief: ['id', 'status', 'total'],
    priced: ['lines.quantity', 'lines.product.price', 'lines.cart.id', 'favourite.price', 'tags.label', 'parent.id'],
    computed: ['units', 'firstLine', 'address.city', 'notes.gift', 'secret'],
  },
})
  .create('open', Fields, ({ key, data }, { em }) => em.create(Cart, { id: Number(key), ...data }))
  .on('set', Fields, (cart, { data }) => void Object.assign(cart, data))
  .on('add', z.object({ amount: z.number() }), (cart, { data }, { reject }) => {
    cart.total += data.amount;
    if (data.amount === 0) reject('nothing to add');
  })
  .on('wait', z.object({}), async (cart, _event, { references }) => {
    const before = references.get(Product, 'tea').price;
    cart.status = 'half done';
    gate.reached.resolve();
    await gate.open.promise;
    cart.status = `${before} ${references.get(Product, 'jam').price}`;
  })
  .on('break', z.object({}), () => {
    throw new Error('broken');
  })
  .remove('close', z.object({}));

export const shop = defineApp({
  orm: shopOrm,
  aggregates: [carts],
  references: shopReferences,
  setup: ({ em }) =>
    em.execute(`
      create table if not exists product (id text primary key, price numeric(8, 2) not null);
      create table if not exists tag (id text primary key, label text not null);
      create table if not exists cart (
        id integer primary key, status text, total numeric(8, 2) not null default 0 check (total < 100000), serial bigint,
        paid boolean not null default false, opened_at timestamptz, due_on date, photo bytea, notes jsonb, secret text,
        address_city text, address_door_code text, parent_id integer references cart, favourite_id text references product);
      create table if not exists line (
        cart_id integer references cart, place integer, product_id text not null references product,
        quantity integer not null, primary key (cart_id, place));
      create table if not exists cart_tags (
        cart_id integer references cart, tag_id text references tag, primary key (cart_id, tag_id));
      insert into product values ('tea', 2.5), ('jam', 4) on conflict do nothing;
      insert into tag values ('x', 'Express') on conflict do nothing;
      insert into cart (id) values (2) on conflict do nothing;
      insert into cart values (1, 'open', 10, 9007199254740993, true, '2024-05-17 09:30:00.25Z', '2024-06-01', '\\x0102',
        '{"gift": true, "words": ["hi"]}', 'hush', 'Oslo', '1234', 2, 'jam') on conflict do nothing;
      insert into line values (1, 1, 'tea', 3), (1, 2, 'jam', 4) on conflict do nothing;
      insert into cart_tags values (1, 'x') on conflict do nothing;`),
});
