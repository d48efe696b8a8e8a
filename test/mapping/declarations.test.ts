import 'reflect-metadata';
import { Entity, ManyToOne, OneToMany, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import { Collection, defineEntity, EntitySchema, MikroORM, p, type Ref, ref, Type } from '@mikro-orm/postgresql';
import { expect, onTestFinished, test } from 'vitest';
import { Cart, Line, shop, startShop } from '../pitfalls/shop.ts';
import { createDatabase } from '../support/database.ts';
import { startApp } from '../support/start-app.ts';
import { type Any, startModel } from '../support/start-model.ts';

test('decorators, with constructors and Ref wrappers', async () => {
  @Entity()
  class Team {
    @PrimaryKey({ type: 'uuid' }) id: string;
    @OneToMany(() => Player, 'team') players = new Collection<Player>(this);
    constructor(id: string) {
      this.id = id;
    }
  }
  @Entity()
  class Player {
    @PrimaryKey({ type: 'integer' }) id!: number;
    @Property({ type: 'text' }) name: string;
    @ManyToOne(() => Team, { ref: true }) team: Ref<Team>;
    constructor(team: Team, name: string) {
      this.team = ref(team);
      this.name = name;
    }
  }
  const engine = await startModel({ entities: [Team, Player], aggregates: { team: [Team, 'players'] } });
  const id = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11';
  await engine.apply(`team/${id}`, () => new Player(new Team(id), 'Ada').team.unwrap());
  await engine.apply(`team/${id.toLowerCase()}`, (team) => void new Player(team, 'Bo'));
  const seen = await engine.see(`team/${id}`, async (team) => [
    (await team.players[1].team.load()) === team,
    team.players[1].name,
  ]);
  expect(seen).toEqual([true, 'Bo']);
  await engine.expectInStep();
});

test('EntitySchema, with a key of a custom type, a relation mapped to its key, and one by another column', async () => {
  class Code extends Type<string, number> {
    override convertToDatabaseValue = (value: Any) => Number(String(value).replace('B-', ''));
    override convertToJSValue = (value: Any) => `B-${String(value).replace('B-', '')}`;
    override getColumnType = () => 'int';
  }
  const Unit = new EntitySchema<Any>({
    name: 'Unit',
    properties: { id: { type: 'integer', primary: true }, symbol: { type: 'text', unique: true } },
  });
  const Box = new EntitySchema<Any>({
    name: 'Box',
    properties: {
      id: { type: new Code(), primary: true, autoincrement: false },
      unitId: { kind: 'm:1', entity: () => Unit, mapToPk: true, fieldName: 'unit_id' },
      unit: { kind: 'm:1', entity: () => Unit, targetKey: 'symbol', fieldName: 'symbol' },
    } as Any,
  });
  const engine = await startModel({
    entities: [Unit, Box],
    aggregates: { box: [Box] },
    references: [Unit],
    sql: "insert into unit values (1, 'kg'), (2, 'm')",
  });
  await engine.apply('box/7', (_none, { em, references }) =>
    em.create(Box, { id: 'B-7', unitId: 1, unit: references.get(Unit, 1) }),
  );
  expect(await engine.see('box/007', (box) => [box.id, box.unitId, box.unit.id])).toEqual(['B-7', 1, 1]);
  await engine.apply('box/7', (box, { references }) =>
    Object.assign(box, { unitId: 2, unit: references.get(Unit, 2) }),
  );
  expect(await engine.rows('select id, unit_id, symbol from box')).toEqual([[7, 2, 'm']]);
  expect(await engine.remove('box/7')).toMatchObject({ outcome: 'applied' });
  expect(await engine.rows('select * from box')).toEqual([]);
});

test('another MikroORM on the same classes works beside the engine', async () => {
  const engine = await startShop();
  const orm = await MikroORM.init({ entities: shop.entities, clientUrl: engine.database.url });
  onTestFinished(() => orm.close());
  await engine.apply('cart/c', (_none, { em }) =>
    em.create(Cart, { id: 'c', lines: [{ product: 1, options: [{ name: 'x' }] }] }),
  );
  await engine.apply('cart/a', (cart, { em }) => {
    cart.total = cart.lines[0].product.price;
    cart.lines.remove(cart.lines[0]);
    cart.lines.add(Object.assign(new Line.class(), { product: cart.lines[0].product }));
    em.assign(cart, { labels: ['rush'] });
  });
  await engine.expectInStep();
  const carts: Any[] = await orm.em
    .fork()
    .find(Cart, {}, { populate: ['lines', 'labels'] as Any, orderBy: { id: 'asc' } });
  expect(carts.map(({ total, lines, labels }) => [total, lines.getIdentifiers(), labels.getIdentifiers()])).toEqual([
    [10, [2, 5], ['rush']],
    [0, [3], []],
    [0, [4], []],
  ]);
});

test("`setup` may use MikroORM's schema generator, which works on the engine's database", async () => {
  const database = await createDatabase();
  const Unit = defineEntity({ name: 'Unit', properties: { id: p.integer().primary() } });
  const setup = async (orm: MikroORM) => {
    // The generator creates the database of this name, when there is none.
    expect(`/${orm.config.get('dbName')}`).toBe(new URL(database.url).pathname);
    await orm.schema.update({ safe: true, schema: 'public' });
  };
  await startApp({ orm: { entities: [Unit] }, aggregates: [], references: [Unit], setup }, database);
  expect(await database.query('select * from unit')).toEqual([]);
});

test('what cannot be supported is refused at the start, each by name', async () => {
  class Point extends Type<string, string> {
    override convertToJSValueSQL = (key: string) => `lower(${key})`;
  }
  const Odd: Any = defineEntity({
    name: 'Odd',
    properties: { id: p.text().columnType('citext').primary(), twice: p.integer().formula('2'), point: p.type(Point) },
  });
  const Vehicle: Any = defineEntity({ name: 'Vehicle', inheritance: 'tpt', properties: { id: p.integer().primary() } });
  const Car: Any = defineEntity({ name: 'Car', extends: Vehicle, properties: { doors: p.integer() } });
  class Notifier {
    afterTransactionCommit() {}
  }
  const error = await startModel({
    entities: [Odd, Vehicle, Car],
    aggregates: { odd: [Odd], vehicle: [Vehicle] },
    orm: { subscribers: [new Notifier()] },
    schema: 'create extension citext; create table odd (id citext primary key, point text)',
  }).catch((thrown) => thrown);
  for (const problem of [
    'Odd.id: a key of the type citext is not supported',
    'Odd.twice: a formula',
    'Odd.point: a custom type that converts in SQL',
    'Vehicle: table-per-type inheritance',
    'Notifier: the hook afterTransactionCommit is not supported',
  ])
    expect(error.message).toContain(problem);
});
