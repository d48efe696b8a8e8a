import { defineEntity, p } from '@mikro-orm/postgresql';
import { type Any, type Model, startModel } from '../support/start-model.ts';

export const Product: Any = defineEntity({
  name: 'Product',
  properties: {
    id: p.integer().primary(),
    price: p.integer(),
    details: p.json(),
    since: p.datetime(),
    lines: () => p.oneToMany(Line).mappedBy('product'),
  },
});
export const Label: Any = defineEntity({
  name: 'Label',
  properties: { id: p.text().primary(), carts: () => p.manyToMany(Cart).mappedBy('labels') },
});
export const Cart: Any = defineEntity({
  name: 'Cart',
  properties: {
    id: p.text().primary(),
    total: p.integer().default(0),
    note: p.text().nullable(),
    copyOf: () => p.manyToOne(Cart).nullable(),
    lines: () => p.oneToMany(Line).mappedBy('cart'),
    labels: () => p.manyToMany(Label).inversedBy('carts'),
  },
});
export const Line: Any = defineEntity({
  name: 'Line',
  properties: {
    id: p.integer().primary(),
    quantity: p.integer().default(1),
    cart: () => p.manyToOne(Cart).inversedBy('lines'),
    product: () => p.manyToOne(Product).inversedBy('lines'),
    options: () => p.oneToMany(Option).mappedBy('line'),
  },
});
export const Option: Any = defineEntity({
  name: 'Option',
  properties: { line: () => p.manyToOne(Line).inversedBy('options').primary(), name: p.text().primary() },
});

export const shop: Model = {
  entities: [Product, Label, Cart, Line, Option],
  aggregates: { cart: [Cart, 'lines.options'] },
  references: [Product, Label],
  sql: `
    insert into product values (1, 10, '{"sizes": ["S"]}', '2020-01-01Z'), (2, 20, '{}', '2020-01-01Z');
    insert into label values ('gift'), ('sale'), ('rush');
    insert into cart (id) values ('a'), ('b');
    insert into line (cart_id, product_id) values ('a', 1), ('a', 2), ('b', 1);
    insert into option values (1, 'red'), (1, 'wide'), (2, 'red');
    insert into cart_labels (cart_id, label_id) values ('a', 'gift'), ('a', 'sale')`,
};

/** Cart "a" has the lines 1 and 2, and cart "b" the line 3. */
export async function startShop(changes: Partial<Model> = {}) {
  const engine = await startModel({ ...shop, ...changes, sql: `${shop.sql}; ${changes.sql ?? ''}` });
  /** The writes since the last call, as text. */
  const takeWrites = () =>
    engine
      .takeGroups()
      .flatMap(({ entries }) => entries.flatMap(({ writes }) => writes))
      .map(({ table, before, after, columns }) =>
        before && after
          ? `update ${table.name} ${columns.map((column) => table.columns[column]!.name)}`
          : `${after ? 'insert' : 'delete'} ${table.name}`,
      );
  return { ...engine, takeWrites };
}
