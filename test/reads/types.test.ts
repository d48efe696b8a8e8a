import { Collection, type Opt, type Ref } from '@mikro-orm/core';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import { Fine } from '../../examples/fines/entities.ts';
import { defineAggregate, defineApp, type Engine } from '../../src/index.ts';
import { carts } from '../support/carts.ts';

// `tsc --project test` checks these. The functions that take an engine are never called.

class Author {
  id!: number;
  name!: Opt<string>;
  mentor?: Ref<Author>;
  books = new Collection<Book>(this);
  rename(): void {}
}

class Book {
  title!: string;
  author!: Author;
  soldAt!: Date | null;
}

test("a handler's root and data are inferred", () => {
  const Data = z.object({ amount: z.string().transform(Number) });
  defineAggregate(Fine)
    .on('changed', Data, (fine, event) => {
      expectTypeOf(fine).toEqualTypeOf<Fine>();
      expectTypeOf(event.data).toEqualTypeOf<{ amount: number }>();
    })
    .upsert('seen', Data, (fine) => expectTypeOf(fine).toEqualTypeOf<Fine | undefined>())
    // @ts-expect-error a creating handler returns the root
    .create('created', Data, () => new Author());
});

test('paths are checked against the entity', () => {
  defineAggregate(Author, { owns: ['books'], indexes: ['mentor.id'], views: { deep: ['books.author.books.title'] } });
  void (() => defineApp({ orm: {}, aggregates: [defineAggregate(Author, { indexes: ['name', 'mentor.id'] })] }));
  // @ts-expect-error not a relation
  defineAggregate(Author, { owns: ['name'] });
  // @ts-expect-error no such property
  defineAggregate(Author, { views: { default: ['id', 'books.titel'] } });
  // @ts-expect-error a method
  defineAggregate(Author, { views: { default: ['rename'] } });
  // @ts-expect-error no such property
  defineAggregate(Author, { indexes: ['age'] });
});

test("a view's type is exactly its paths", () => {
  const authors = defineAggregate(Author, {
    indexes: ['name', 'mentor.id'],
    views: { default: ['name', 'mentor.id', 'books.title', 'books.soldAt'], id: ['id'] },
  }).on('renamed', z.object({}), () => {});

  void (async (engine: Engine) => {
    expectTypeOf(await engine.read(authors, 1)).toEqualTypeOf<
      { name: string; mentor: { id: number } | null; books: { title: string; soldAt: Date | null }[] } | undefined
    >();
    expectTypeOf((await engine.readVersioned(authors, 1, { view: 'id' }))!.view).toEqualTypeOf<{ id: number }>();
    const page = await engine.list(authors, { view: 'id', where: { name: null, 'mentor.id': 7 } });
    expectTypeOf(page.items[0]!.view).toEqualTypeOf<{ id: number }>();
    // @ts-expect-error no such view
    await engine.read(authors, 1, { view: 'other' });
    // @ts-expect-error not indexed
    await engine.list(authors, { where: { id: 1 } });
    // @ts-expect-error not the column's type
    await engine.list(authors, { where: { 'mentor.id': 'seven' } });

    expectTypeOf((await engine.read(carts, 1, { view: 'brief' }))!).toEqualTypeOf<{
      id: number;
      status: string | null;
      total: number;
    }>();
    expectTypeOf((await engine.read(carts, 1, { view: 'priced' }))!.lines[0]!.product).toEqualTypeOf<{
      price: string;
    }>();
    expectTypeOf((await engine.read(carts, 1))!.lines![0]!.quantity).toEqualTypeOf<number | undefined>();
  });
});
