import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { type Any, ended, type Step, startModel } from '../support/start-model.ts';

const Forum: Any = defineEntity({
  name: 'Forum',
  properties: {
    id: p.text().primary(),
    topics: () => p.oneToMany(Topic).mappedBy('forum').orphanRemoval(),
    labels: () => p.oneToMany(Label).mappedBy('forum').orphanRemoval(),
  },
});
const Topic: Any = defineEntity({
  name: 'Topic',
  properties: {
    id: p.integer().primary(),
    forum: () => p.manyToOne(Forum),
    posts: () => p.oneToMany(Post).mappedBy('topic').orphanRemoval(),
  },
});
const Label: Any = defineEntity({
  name: 'Label',
  properties: {
    id: p.integer().primary(),
    forum: () => p.manyToOne(Forum),
    posts: () => p.manyToMany(Post).mappedBy('labels'),
  },
});
const Post: Any = defineEntity({
  name: 'Post',
  properties: {
    id: p.integer().primary(),
    topic: () => p.manyToOne(Topic),
    parent: () => p.manyToOne(Post).nullable().deleteRule('cascade'),
    replies: () => p.oneToMany(Post).mappedBy('parent'),
    labels: () => p.manyToMany(Label).inversedBy('posts').fixedOrder(),
    poll: () => p.oneToOne(Poll).nullable().orphanRemoval(),
  },
});
const Poll: Any = defineEntity({ name: 'Poll', properties: { id: p.integer().primary() } });

/** Post 2 replies to post 1 in their topic, and post 3 from another. */
async function startForums() {
  const forums = await startModel({
    entities: [Forum, Topic, Label, Post, Poll],
    aggregates: { forum: [Forum, 'topics.posts.poll', 'labels'] },
    sql: `insert into forum values ('a'); insert into topic values (1, 'a'), (2, 'a');
      insert into label values (1, 'a'), (2, 'a'), (3, 'a');
      insert into post (id, topic_id, parent_id) values (1, 1, null), (2, 1, 1), (3, 2, 1), (4, 2, null)`,
  });
  return { ...forums, posts: () => forums.rows('select id, parent_id from post order by id') };
}

test('what points at an entity that left its collection is left to `on delete`', async () => {
  const forums = await startForums();
  await forums.apply('forum/a', ({ topics }) => topics[0].posts.remove(topics[0].posts[0]));
  expect(await forums.posts()).toEqual([[4, null]]);
  await forums.expectInStep();
});

test('em.remove clears the keys that point at what it cascades to', async () => {
  const forums = await startForums();
  await forums.apply('forum/a', ({ topics }, { em }) => em.remove(topics[0]));
  expect(await forums.posts()).toEqual([
    [3, null],
    [4, null],
  ]);
  await forums.expectInStep();
});

test('a new entity that loses its owner is never written, whatever else holds it', async () => {
  const forums = await startForums();
  await forums.apply('forum/a', async ({ topics, labels }, { em }) => {
    const [first, , stored] = [...topics[0].posts, topics[1].posts[1]];
    const post = em.create(Post, { id: 9, topic: topics[0], labels: [labels[0]] });
    first.parent = post;
    topics[0].posts.remove(post);
    stored.poll = em.create(Poll, {});
    em.remove(stored);
    await em.flush();
  });
  expect(await forums.posts()).toEqual([
    [1, null],
    [2, 1],
    [3, 1],
  ]);
  expect(await forums.rows('select id from post_labels union all select id from poll')).toEqual([]);
  await forums.expectInStep();
});

test('a fixed order is that of the owning side, whichever side the flush meets first', async () => {
  const forums = await startForums();
  await forums.apply('forum/a', ({ topics, labels: [first, second, third] }) => {
    topics[0].posts[0].labels.add(third, first, second);
  });
  expect(await forums.see('forum/a', ({ topics }) => topics[0].posts[0].labels.getIdentifiers())).toEqual([3, 1, 2]);
  await forums.expectInStep();
});

test('a new entity may be removed twice, before it has a key, or after a flush inserted it', async () => {
  const forums = await startForums();
  const steps: Step[] = [
    ({ topics }, { em }) => {
      const post = em.create(Post, { id: 9, topic: topics[0] });
      em.remove(post).remove(post);
    },
    ({ topics }, { em }) => em.remove(em.create(Post, { topic: topics[0] }, { persist: false })),
    async ({ topics }, { em }) => {
      const post = em.create(Post, { id: 9, topic: topics[0] });
      await em.flush();
      await em.remove(post).flush();
      em.remove(post);
    },
    async ({ topics }, { em }) => {
      const [post] = topics[0].posts;
      post.poll = em.create(Poll, {});
      await em.flush();
      em.remove(post.poll);
    },
  ];
  const results = [];
  for (const step of steps) results.push(await forums.on('forum/a', step));
  expect(results.map(({ outcome, reason }) => reason?.message ?? outcome)).toEqual(steps.map(() => 'applied'));
  expect(await forums.rows('select id from post union all select id from poll order by id')).toEqual([1, 2, 3, 4]);
  await forums.expectInStep();
});

test('a new one-to-one that its owner lets go of fails the event, until it is removed too', async () => {
  const forums = await startForums();
  const letGo = ({ topics }: Any, em: Any) => {
    const poll = em.create(Poll, { id: 9 });
    topics[0].posts[0].poll = poll;
    topics[0].posts[0].poll = null;
    return poll;
  };
  expect(await forums.on('forum/a', (forum, { em }) => letGo(forum, em))).toMatchObject(
    ended('failed', 'OUTSIDE_AGGREGATE', /created Poll\(9\).*em\.remove/),
  );
  await forums.apply('forum/a', (forum, { em }) => em.remove(letGo(forum, em)));
  expect(await forums.rows('select id from poll')).toEqual([]);
});
