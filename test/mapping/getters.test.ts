import { EntitySchema } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { type Any, ended, startModel } from '../support/start-model.ts';

class Product {}

class Quote {
  declare rate: number;
  declare lines: Any;

  get hours(): number {
    return this.lines.reduce((sum: number, line: Line) => sum + line.hours, 0);
  }

  set hours(_stored: number) {}
}

class Line {
  declare quote: Quote;
  declare product: Any;
  declare hours: number;

  get price(): number {
    return this.hours * (this.product?.rate ?? this.quote.rate);
  }
}

const integer = { type: 'integer' } as const;
const ProductSchema = new EntitySchema<Any>({
  class: Product,
  properties: { id: { type: 'text', primary: true }, rate: integer },
});
const QuoteSchema = new EntitySchema<Any>({
  class: Quote,
  properties: {
    id: { type: 'text', primary: true },
    rate: integer,
    hours: integer,
    lines: { kind: '1:m', entity: () => Line, mappedBy: 'quote' },
  },
});
const LineSchema = new EntitySchema<Any>({
  class: Line,
  properties: {
    id: { ...integer, primary: true },
    hours: integer,
    price: { ...integer, getter: true, hydrate: false },
    quote: { kind: 'm:1', entity: () => Quote },
    product: { kind: 'm:1', entity: () => Product, nullable: true },
  },
});

test('a stored getter may read the rest of its aggregate, and its column follows what it reads', async () => {
  const quotes = await startModel({
    entities: [ProductSchema, QuoteSchema, LineSchema],
    aggregates: { quote: [Quote, 'lines'], product: [Product] },
    sql: `insert into product values ('p', 7); insert into quote (id, rate, hours) values ('a', 10, 3);
      insert into line (id, quote_id, hours, price) values (1, 'a', 1, 10), (2, 'a', 2, 20)`,
  });
  const prices = () => quotes.rows('select price from line order by id');
  await quotes.apply('quote/a', (quote) => {
    quote.lines[0].quote.rate += 1;
    quote.rate += 1;
    quote.lines[0].hours = 3;
  });
  expect(await quotes.rows('select rate, hours from quote')).toEqual([[12, 5]]);
  expect(await prices()).toEqual([36, 24]);

  await quotes.apply('quote/a', (quote) => void quote.rate++);
  expect(await prices()).toEqual([39, 26]);

  const result = await quotes.on('quote/a', (quote, { em }) => {
    quote.lines[0].product = em.getReference(Product, 'p');
  });
  expect(result).toMatchObject(ended('failed', 'RELATION_NOT_LOADED', 'Product(p).rate'));
  await quotes.expectInStep();
});

test('a stored getter that could not take its loaded value is refused at the start', async () => {
  class Note {
    declare id: string;

    get size(): number {
      return this.id.length;
    }
  }
  const schema = new EntitySchema<Any>({
    class: Note,
    properties: { id: { type: 'text', primary: true }, size: integer },
  });
  await expect(startModel({ entities: [schema], aggregates: { note: [Note] } })).rejects.toMatchObject({
    code: 'INVALID_MODEL',
    message: expect.stringMatching(/Note\.size: a stored getter with no setter.*`hydrate: false`/),
  });
});
