import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { type Any, ended, startModel } from '../support/start-model.ts';

const id = () => p.integer().primary();

test('the inverse side of a one-to-one across aggregates is an error, and never passes for empty', async () => {
  const Desk: Any = defineEntity({
    name: 'Desk',
    properties: { id: id(), badge: () => p.oneToOne(Badge).mappedBy('desk').nullable() },
  });
  const User: Any = defineEntity({
    name: 'User',
    properties: {
      id: id(),
      visits: p.integer().default(0),
      badge: () => p.oneToOne(Badge).mappedBy('user').nullable(),
    },
  });
  const Badge: Any = defineEntity({
    name: 'Badge',
    properties: {
      id: id(),
      user: () => p.oneToOne(User).inversedBy('badge').nullable(),
      desk: () => p.oneToOne(Desk).inversedBy('badge').nullable(),
    },
  });
  const engine = await startModel({
    entities: [Desk, User, Badge],
    aggregates: { user: [User], badge: [Badge] },
    references: [Desk],
    sql: 'insert into desk values (1), (2); insert into "user" values (1), (2); insert into badge (id, user_id, desk_id) values (1, 1, 1)',
  });
  const notLoaded = (name: string) => ended('failed', 'RELATION_NOT_LOADED', `${name}.badge is not available`);
  expect(await engine.on('user/1', (user) => user.badge)).toMatchObject(notLoaded('User'));
  expect(
    await engine.on('user/1', (user) => {
      user.badge = null;
    }),
  ).toMatchObject(notLoaded('User'));
  await engine.apply('user/1', (user) => [user.visits++, JSON.stringify(user)]);
  const move = (badge: Any, { involved, references }: Any) => {
    badge.user = involved.get(engine.aggregates.user, 2);
    badge.desk = references.get(Desk, 2);
    expect(badge.user.badge).toBe(badge);
  };
  await engine.apply('badge/1', move, [['user', 2]]);
  expect(await engine.on('badge/1', (badge) => badge.desk.badge)).toMatchObject(notLoaded('Desk'));
  expect(await engine.rows('select user_id, desk_id from badge')).toEqual([[2, 2]]);
  expect(await engine.remove('user/1')).toMatchObject({ outcome: 'applied' });
  await engine.expectInStep();
});

test('an owned one-to-one without an inverse side is deleted when it is replaced', async () => {
  const Photo: Any = defineEntity({ name: 'Photo', properties: { id: id(), name: p.text() } });
  const User: Any = defineEntity({
    name: 'User',
    properties: { id: id(), photo: () => p.oneToOne(Photo).owner().nullable() },
  });
  const engine = await startModel({ entities: [Photo, User], aggregates: { user: [User, 'photo'] } });
  await engine.apply('user/1', (_none, { em }) => em.create(User, { id: 1, photo: { name: 'old' } }));
  await engine.apply('user/1', (user, { em }) => Object.assign(user, { photo: em.create(Photo, { name: 'new' }) }));
  expect(await engine.rows('select name from photo')).toEqual(['new']);
  await engine.expectInStep();
  await engine.remove('user/1');
  expect(await engine.rows('select name from photo')).toEqual([]);
});

test('a collection of a subclass holds that class only', async () => {
  const Pet: Any = defineEntity({
    name: 'Pet',
    abstract: true,
    discriminatorColumn: 'kind',
    properties: { id: id(), home: () => p.manyToOne(Home) },
  });
  const Cat: Any = defineEntity({ name: 'Cat', extends: Pet, properties: { lives: p.integer() } });
  const Dog: Any = defineEntity({
    name: 'Dog',
    extends: Pet,
    properties: { friend: () => p.manyToOne(Cat).nullable() },
  });
  const Home: Any = defineEntity({
    name: 'Home',
    properties: {
      id: id(),
      cats: () => p.oneToMany(Cat).mappedBy('home'),
      dogs: () => p.oneToMany(Dog).mappedBy('home'),
    },
  });
  const engine = await startModel({ entities: [Pet, Cat, Dog, Home], aggregates: { home: [Home, 'cats', 'dogs'] } });
  await engine.apply('home/1', (_none, { em }) => {
    const home = em.create(Home, { id: 1 });
    em.create(Dog, { home, friend: em.create(Cat, { home, lives: 9 }) });
  });
  const seen = await engine.see('home/1', ({ cats, dogs }) => [cats.count(), dogs.count(), dogs[0].friend.lives]);
  expect(seen).toEqual([1, 1, 9]);
});

test('many-to-many: in a fixed order, through a pivot entity, to other aggregates and to itself', async () => {
  const Song: Any = defineEntity({ name: 'Song', properties: { id: id() } });
  const Like: Any = defineEntity({
    name: 'Like',
    properties: {
      list: () => p.manyToOne(List).primary(),
      song: () => p.manyToOne(Song).primary(),
      stars: p.integer().default(3),
    },
  });
  const List: Any = defineEntity({
    name: 'List',
    properties: {
      id: id(),
      songs: () => p.manyToMany(Song).fixedOrder(),
      liked: () => p.manyToMany(Song).pivotEntity(() => Like),
      follows: () => p.manyToMany(List).inversedBy('followers'),
      followers: () => p.manyToMany(List).mappedBy('follows'),
    },
  });
  const engine = await startModel({
    entities: [Song, Like, List],
    aggregates: { list: [List] },
    references: [Song],
    sql: 'insert into song values (1), (2), (3); insert into list values (2)',
  });
  const ids = () =>
    engine.see('list/1', (list) => [list.songs, list.liked, list.follows].map((each) => each.getIdentifiers()));
  await engine.apply('list/1', (_none, { em }) => em.create(List, { id: 1, songs: [3, 1], liked: [2], follows: [2] }));
  expect(await ids()).toEqual([[3, 1], [2], [2]]);
  await engine.apply('list/1', (list, { em }) => em.assign(list, { songs: [1, 2, 3], liked: [1, 2], follows: [1] }));
  expect(await ids()).toEqual([[1, 2, 3], [1, 2], [1]]);
  expect(await engine.rows('select stars from "like"')).toEqual([3, 3]);
  expect(await engine.on('list/2', (list) => list.followers.count())).toMatchObject(
    ended('failed', 'RELATION_NOT_LOADED'),
  );
  await engine.expectInStep();
});

test('a tree inside an aggregate, made in one event and cut in another', async () => {
  const Node: Any = defineEntity({
    name: 'Node',
    properties: {
      id: id(),
      tree: () => p.manyToOne(Tree),
      parent: () => p.manyToOne(Node).nullable(),
      children: () => p.oneToMany(Node).mappedBy('parent').orphanRemoval(),
    },
  });
  const Tree: Any = defineEntity({
    name: 'Tree',
    properties: { id: id(), nodes: () => p.oneToMany(Node).mappedBy('tree') },
  });
  const engine = await startModel({ entities: [Node, Tree], aggregates: { tree: [Tree, 'nodes'] } });
  await engine.apply('tree/1', (_none, { em }) => {
    const tree = em.create(Tree, { id: 1 });
    let parent = null;
    for (const id of [1, 2, 3, 4]) parent = em.create(Node, { id, tree, parent });
  });
  await engine.apply('tree/1', ({ nodes }) => nodes[1].children.removeAll());
  expect(await engine.rows('select id, parent_id from node order by 1')).toEqual([
    [1, null],
    [2, 1],
  ]);
  await engine.expectInStep();
});

test('a collection is ordered by an enum as declared, and keys that memory cannot match are refused', async () => {
  const Job: Any = defineEntity({
    name: 'Job',
    properties: { id: id(), rank: p.text(), queue: () => p.manyToOne(Queue) },
  });
  const Queue: Any = defineEntity({
    name: 'Queue',
    properties: { id: p.text().primary(), jobs: () => p.oneToMany(Job).mappedBy('queue').orderBy({ rank: 'asc' }) },
  });
  const start = (keyType: string) =>
    startModel({
      entities: [Job, Queue],
      aggregates: { queue: [Queue, 'jobs'] },
      schema: `create type rank as enum ('low', 'high');
        create collation nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        create table queue (id ${keyType} primary key); create table job (id int primary key, rank rank, queue_id text);
        insert into queue values ('q'); insert into job values (1, 'high', 'q'), (2, 'low', 'q')`,
    });
  expect(await (await start('text')).see('queue/q', (queue) => queue.jobs.getIdentifiers())).toEqual([2, 1]);
  await expect(start('char(3)')).rejects.toThrow('Queue.jobs: the columns queue.id and job.queue_id spell one value');
  await expect(start('text collate nocase')).rejects.toThrow('Queue.id: a key of the type text collate nocase');
});
