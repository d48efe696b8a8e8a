import { defineEntity, LockMode, p } from '@mikro-orm/postgresql';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cart, Line, Option, startShop } from '../pitfalls/shop.ts';
import { type Any, ended, startModel } from '../support/start-model.ts';

test('em.create with the key of an existing entity fails, unless that one was removed', async () => {
  const shop = await startShop();
  const twins = [
    (_cart: Any, { em }: Any) => em.create(Cart, { id: 'a', total: 5 }),
    (cart: Any, { em }: Any) => em.create(Line, { id: 1, cart, product: 2 }),
    (cart: Any, { em }: Any) => em.create(Option, { line: cart.lines[0], name: 'red' }),
  ];
  for (const twin of twins) expect(await shop.on('cart/a', twin)).toMatchObject(ended('failed', 'KEY_TAKEN'));
  await shop.apply('cart/a', (cart, { em }) => {
    cart.lines.remove(cart.lines[0]);
    em.create(Line, { id: 1, cart, product: 2, quantity: 4 });
  });
  expect(await shop.rows('select quantity from line where id = 1')).toEqual([4]);
  await shop.expectInStep();
});

test('em.flush() in a handler gives keys early, and commits nothing by itself', async () => {
  const shop = await startShop();
  const step = async (cart: Any, { em }: Any) => {
    const line = em.create(Line, { cart, product: 1 });
    em.remove(cart.lines[0]);
    await em.flush();
    expect(await em.findOne(Line, 3)).toBeNull();
    expect(cart.lines.getItems()).toEqual([line]);
    cart.total = line.id;
    await em.flush();
    line.quantity = 2;
  };
  const rejected = shop.on('cart/b', (cart, context) => step(cart, context).then(() => context.reject('no')));
  expect(await rejected).toMatchObject(ended('rejected', 'REJECTED'));
  await shop.apply('cart/b', step);
  expect(
    await shop.rows(
      "select total = line.id as same, quantity from cart join line on cart_id = cart.id where cart.id = 'b'",
    ),
  ).toEqual([[true, 2]]);
  await shop.expectInStep();
});

test('a version rises with each change, em.lock checks it, and an outside write is not overwritten', async () => {
  const Doc: Any = defineEntity({
    name: 'Doc',
    properties: { id: p.integer().primary(), count: p.integer().default(0), version: p.integer().version() },
  });
  const engine = await startModel({
    entities: [Doc],
    aggregates: { doc: [Doc] },
    sql: 'insert into doc (id) values (1)',
  });
  const bump = (version: number) =>
    engine.on('doc/1', async (doc, { em }) => {
      await em.lock(doc, LockMode.PESSIMISTIC_WRITE);
      await em.lock(doc, LockMode.OPTIMISTIC, version);
      doc.count++;
    });
  expect(await engine.together(() => [bump(1), bump(1), bump(2)])).toMatchObject([
    { outcome: 'applied' },
    ended('rejected', 'STALE_VERSION'),
    { outcome: 'applied' },
  ]);
  await engine.database.query('update doc set count = 10, version = version + 1');
  await engine.apply('doc/1', (doc) => doc.count++);
  expect(await engine.rows('select count, version from doc')).toEqual([[11, 5]]);
});

test('onLoad runs for aggregates and references, and lazy properties are there', async () => {
  const onLoad = async ({ entity }: Any) => {
    await null;
    entity.label = `#${entity.id}`;
  };
  const properties = { id: p.integer().primary(), label: p.text().persist(false), body: p.text().lazy().ref() };
  const Kind: Any = defineEntity({ name: 'Kind', hooks: { onLoad: [onLoad] }, properties });
  const Doc: Any = defineEntity({
    name: 'Doc',
    hooks: { onLoad: [onLoad] },
    properties: { ...properties, kind: () => p.manyToOne(Kind) },
  });
  const engine = await startModel({
    entities: [Kind, Doc],
    aggregates: { doc: [Doc] },
    references: [Kind],
    sql: "insert into kind values (2, 'k'); insert into doc values (1, 'd', 2)",
  });
  const seen = await engine.see('doc/1', async ({ label, body, kind }) => [
    label,
    await body.load(),
    kind.label,
    await kind.body.load(),
  ]);
  expect(seen).toEqual(['#1', 'd', '#2', 'k']);
  await engine.apply('doc/1', (doc) => doc.body.set('e'));
  expect(await engine.rows('select body from doc')).toEqual(['e']);
  expect(await engine.on('doc/1', (doc) => doc.kind.body.set('x'))).toMatchObject(
    ended('failed', 'REFERENCE_READ_ONLY'),
  );
});

test.for([
  [true, '2020-06-01 12:00:00'],
  [false, '2020-06-01 17:30:00'],
] as const)('with forceUtcTimezone %s, a column without a zone holds %s', async ([forceUtcTimezone, held]) => {
  vi.stubEnv('TZ', 'Asia/Kolkata');
  onTestFinished(() => void vi.unstubAllEnvs());
  const Doc: Any = defineEntity({
    name: 'Doc',
    properties: { id: p.integer().primary(), plain: p.datetime().columnType('timestamp'), zoned: p.datetime() },
  });
  const engine = await startModel({ entities: [Doc], aggregates: { doc: [Doc] }, orm: { forceUtcTimezone } });
  const noon = new Date('2020-06-01T12:00:00Z');
  await engine.apply('doc/1', (_none, { em }) => em.create(Doc, { id: 1, plain: noon, zoned: noon }));
  expect(await engine.rows('select plain::text, zoned from doc')).toEqual([[held, noon]]);
  expect(await engine.see('doc/1', (doc) => [doc.plain, doc.zoned])).toEqual([noon, noon]);
  await engine.apply('doc/1', (doc) => doc.plain.setUTCFullYear(2021));
  expect(await engine.rows('select plain::text from doc')).toEqual([held.replace('2020', '2021')]);
});

test('keys of many types find their aggregate and their rows', async () => {
  const Slot: Any = defineEntity({
    name: 'Slot',
    properties: {
      room: () => p.manyToOne(Room).primary(),
      at: p.datetime().primary(),
      taken: p.boolean().default(false),
    },
  });
  const Room: Any = defineEntity({
    name: 'Room',
    properties: {
      code: p.character().length(3).primary(),
      day: p.date().primary(),
      size: p.bigint().primary(),
      slots: () => p.oneToMany(Slot).mappedBy('room'),
    },
  });
  const engine = await startModel({ entities: [Slot, Room], aggregates: { room: [Room, 'slots'] } });
  const size = 2n ** 60n + 1n;
  const key: Any = ['room', ['A', '2020-02-29', size]];
  const slots = [{ at: new Date(1_000) }, { at: new Date(1_500) }];
  await engine.apply(key, (_none, { em }) => em.create(Room, { code: 'A', day: '2020-02-29', size, slots }));
  await engine.apply(key, (room) => {
    room.slots[1].taken = true;
    room.slots.remove(room.slots[0]);
  });
  expect(await engine.rows('select at, taken from slot')).toEqual([[new Date(1_500), true]]);
  expect(await engine.on(['room', ['A', '2021-02-29', 1]])).toMatchObject(ended('rejected', 'INVALID_KEY'));
  await engine.expectInStep();
});

test.for([{ forceUndefined: true }, { forceEntityConstructor: true }])(
  'with %j, reading changes nothing',
  async (orm) => {
    const Doc: Any = defineEntity({
      name: 'Doc',
      properties: {
        id: p.integer().primary(),
        note: p.text().nullable(),
        data: p.json(),
        parent: () => p.manyToOne(Doc).nullable(),
        edits: p.integer().onUpdate((doc: Any) => doc.edits + 1),
      },
    });
    const sql = `insert into doc (id, data, edits) values (1, '{"b": 1, "a": [2]}', 0)`;
    const engine = await startModel({ entities: [Doc], aggregates: { doc: [Doc] }, orm, sql });
    const none = orm.forceUndefined ? undefined : null;
    expect(await engine.see('doc/1', (doc) => [doc.note, doc.parent, doc.data.a])).toEqual([none, none, [2]]);
    await engine.apply('doc/1', (doc) => Object.assign(doc, { note: 'once' }));
    expect(await engine.rows('select note, edits from doc')).toEqual([['once', 1]]);
  },
);
