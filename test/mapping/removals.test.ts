import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { type Any, ended, startModel } from '../support/start-model.ts';

const Board: Any = defineEntity({
  name: 'Board',
  properties: {
    id: p.text().primary(),
    pinned: () => p.manyToOne(Card).nullable().deleteRule('set null'),
    lanes: () => p.oneToMany(Lane).mappedBy('board'),
  },
});
const Lane: Any = defineEntity({
  name: 'Lane',
  properties: {
    id: p.integer().primary(),
    board: () => p.manyToOne(Board).inversedBy('lanes'),
    cards: () => p.oneToMany(Card).mappedBy('lane'),
  },
});
const Card: Any = defineEntity({
  name: 'Card',
  properties: {
    id: p.integer().primary(),
    // Nullable, so that MikroORM clears it when the lane is removed.
    lane: () => p.manyToOne(Lane).inversedBy('cards').nullable().deleteRule('no action'),
    original: () => p.manyToOne(Card).nullable().deleteRule('cascade'),
    blocks: () => p.manyToMany(Card),
  },
});

const startBoards = () =>
  startModel({
    entities: [Board, Lane, Card],
    aggregates: { board: [Board, 'lanes.cards'] },
    sql: `insert into board values ('a'), ('b'); insert into lane values (1, 'a'), (2, 'a'), (3, 'a');
      insert into card values (1, 1), (2, 1), (3, 2), (4, 2), (5, 3)`,
  });

test('what a removed entity owns stays until the flush: it can be read, moved away, or kept with its owner', async () => {
  const boards = await startBoards();
  const cards = () => boards.rows("select id || '@' || lane_id from card order by id");
  await boards.apply('board/a', ({ lanes }, { em }) => {
    const lane = lanes[0];
    em.remove(lane).persist(lane);
  });
  expect(await cards()).toEqual(['1@1', '2@1', '3@2', '4@2', '5@3']);

  const seen = await boards.see('board/a', ({ lanes: [first, second] }, { em }) => {
    em.remove(first);
    const ids = first.cards.getIdentifiers();
    second.cards.add(first.cards[0]);
    em.create(Card, { id: 9, lane: first });
    return ids;
  });
  expect(seen).toEqual([1, 2]);
  expect(await cards()).toEqual(['1@2', '3@2', '4@2', '5@3']);
  await boards.expectInStep();
});

test('memory follows `on delete` into rows that the deleting event itself pointed at the deleted one', async () => {
  const boards = await startBoards();
  await boards.apply('board/b', (board, { em }) => void Object.assign(board, { pinned: em.getReference(Card, 4) }));
  const pointAndRemove = async (id: number, point: (board: Any, card: Any, em: Any) => unknown) => {
    await boards.apply('board/a', async (board, { em }) => {
      const card = await em.findOneOrFail(Card, id);
      point(board, card, em);
      await em.flush();
      em.remove(card);
    });
    await boards.expectInStep();
  };
  await pointAndRemove(1, (board, card) => Object.assign(board, { pinned: card }));
  await pointAndRemove(2, (_, card, em) => em.getReference(Card, 5).blocks.add(card));
  // Through the card 4, this one reaches the other board.
  await pointAndRemove(3, (_, card, em) => Object.assign(em.getReference(Card, 4), { original: card }));
  expect(await boards.rows('select pinned_id from board')).toEqual([null, null]);
});

test('an owner that is made again under its key cannot take what it owned, until its removal is flushed', async () => {
  const boards = await startBoards();
  const again = (board: Any, em: Any) => em.create(Lane, { id: 1, board, cards: [{ id: 2 }, { id: 9 }] });
  const removals = [(board: Any, em: Any) => em.remove(board.lanes[0]), ({ lanes }: Any) => lanes.remove(lanes[0])];
  for (const remove of removals) {
    expect(await boards.on('board/a', (board, { em }) => [remove(board, em), again(board, em)])).toMatchObject(
      ended('failed', 'KEY_TAKEN', /Lane\(1\) again, with Card\(2\).*em\.flush/),
    );
  }
  await boards.apply('board/a', async (board, { em }) => {
    await em.remove(board.lanes[0]).flush();
    again(board, em);
  });
  expect(await boards.rows('select id from card where lane_id = 1 order by id')).toEqual([2, 9]);
  await boards.expectInStep();
});

test('an entity that a flush deleted is gone from all that pointed at it, and no later flush brings it back', async () => {
  const boards = await startBoards();
  await boards.apply('board/a', (board, { em }) => {
    const card = (id: number) => em.getReference(Card, id);
    board.pinned = card(1);
    for (const id of [2, 3]) card(id).blocks.add(card(1));
  });
  const seen = await boards.see('board/a', async (board, { em }) => {
    const early = em.getReference(Card, 2);
    await em.remove(board.pinned).flush();
    // This one is built only now.
    const late = em.getReference(Card, 3);
    for (const card of [early, late]) card.blocks.add(em.getReference(Card, 5));
    em.create(Lane, { id: 9, board });
    return [board.pinned, early.blocks.getIdentifiers(), late.blocks.getIdentifiers()];
  });
  expect(seen).toEqual([undefined, [5], [5]]);
  expect(await boards.rows('select id from card order by id')).toEqual([2, 3, 4, 5]);
  await boards.expectInStep();

  await boards.database.query('alter table card drop constraint card_original_id_foreign');
  await boards.apply('board/a', (_, { em }) => em.assign(em.getReference(Card, 4), { original: 5 }));
  await boards.apply('board/a', async (_, { em }) => {
    await em.remove(em.getReference(Card, 5)).flush();
    em.assign(em.getReference(Card, 4), { lane: 1 });
  });
  expect(await boards.rows('select id from card order by id')).toEqual([2, 3, 4]);
});

test('a row that `on delete` takes in an early flush is not updated by the next', async () => {
  const boards = await startBoards();
  await boards.apply('board/a', (_, { em }) => em.assign(em.getReference(Card, 4), { original: 5 }));
  await boards.apply('board/a', (_, { em }) => em.remove(em.getReference(Card, 4).original).flush());
  expect(await boards.rows('select id from card order by id')).toEqual([1, 2, 3]);
  await boards.expectInStep();
});

test('a new owner that is dropped again is not inserted for the sake of a stored item that it took', async () => {
  const boards = await startBoards();
  const drops = [(lane: Any) => lane.board.lanes.remove(lane), (lane: Any, em: Any) => em.remove(lane)];
  for (const drop of drops) {
    await boards.apply('board/a', (board, { em }) => {
      const lane = em.create(Lane, { id: 9, board });
      lane.cards.add(board.lanes[0].cards[0]);
      drop(lane, em);
    });
    expect(await boards.rows('select id from lane order by id')).toEqual([1, 2, 3]);
  }
  expect(await boards.rows('select id from card order by id')).toEqual([3, 4, 5]);
  await boards.expectInStep();
});
