import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { type Any, startModel } from '../support/start-model.ts';

const Tag: Any = defineEntity({ name: 'Tag', properties: { id: p.integer().primary() } });
const Store: Any = defineEntity({
  name: 'Store',
  properties: {
    id: p.text().primary(),
    tags: () => p.manyToMany(Tag).pivotEntity(() => Tagging),
    taggings: () => p.oneToMany(Tagging).mappedBy('store'),
    shelves: () => p.oneToMany(Shelf).mappedBy('store'),
  },
});
const Tagging: Any = defineEntity({
  name: 'Tagging',
  properties: { store: () => p.manyToOne(Store).primary(), tag: () => p.manyToOne(Tag).primary() },
});
const Shelf: Any = defineEntity({
  name: 'Shelf',
  properties: {
    id: p.integer().primary(),
    store: () => p.manyToOne(Store),
    boxes: () => p.oneToMany(Box).mappedBy('shelf'),
  },
});
const Box: Any = defineEntity({
  name: 'Box',
  properties: { id: p.integer().primary(), shelf: () => p.manyToOne(Shelf).mapToPk() },
});

async function startStores() {
  const stores = await startModel({
    entities: [Tag, Store, Tagging, Shelf, Box],
    aggregates: { store: [Store, 'taggings', 'shelves.boxes'] },
    references: [Tag],
    sql: `insert into tag values (1), (2), (3); insert into store values ('a');
      insert into tagging (store_id, tag_id) values ('a', 1), ('a', 2);
      insert into shelf values (1, 'a'), (2, 'a'); insert into box values (1, 1), (2, 1), (3, 1)`,
  });
  return { ...stores, tags: () => stores.rows('select tag_id from tagging order by 1') };
}

test('a pair that was deleted as an entity does not come back with a later change to its many-to-many', async () => {
  const stores = await startStores();
  await stores.apply('store/a', async (store, { em }) => {
    store.taggings.remove(store.taggings[0]);
    await em.flush();
    store.tags.add(em.getReference(Tag, 3));
  });
  expect(await stores.tags()).toEqual([2, 3]);
  await stores.expectInStep();
});

test('an owner that is made again under its key keeps a pair that the old one had too', async () => {
  const stores = await startStores();
  await stores.apply('store/a', (store, { em }) => {
    em.remove(store);
    em.create(Store, { id: 'a', tags: [1, 3] });
  });
  expect(await stores.tags()).toEqual([1, 3]);
  await stores.expectInStep();
});

test('an item that names its new owner by key does not go with the old one', async () => {
  const stores = await startStores();
  await stores.apply('store/a', ({ shelves: [from, to] }, { em }) => {
    const [first, second] = from.boxes;
    first.shelf = to.id;
    to.boxes.add(second);
    from.boxes.remove(second);
    em.remove(from);
  });
  expect(await stores.rows("select id || '@' || shelf_id from box order by id")).toEqual(['1@2', '2@2']);
  await stores.expectInStep();
});
