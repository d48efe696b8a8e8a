import { defineEntity, p, Type } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { defineAggregate, defineApp } from '../../src/index.ts';
import { serveApp } from '../support/serve-app.ts';

class Code extends Type<string[], string> {
  override convertToDatabaseValue(parts: string[]) {
    return parts.join('-');
  }
  override convertToJSValue(text: string) {
    return text.split('-');
  }
  override getColumnType() {
    return 'text';
  }
}

const filters = { live: { name: 'live', cond: { gone: false }, default: true } };
const gone = () => p.boolean().default(false).hidden();
const Fee = defineEntity({
  name: 'Fee',
  embeddable: true,
  properties: { amount: p.decimal('number').precision(6).scale(2), note: p.text().hidden() },
});
const Vet = defineEntity({
  name: 'Vet',
  filters,
  properties: { id: p.integer().primary(), name: p.text(), gone: gone() },
});
const Bank = defineEntity({ name: 'Bank', properties: { id: p.bigint().primary() } });
const Farm = defineEntity({
  name: 'Farm',
  filters,
  properties: {
    region: p.text().primary(),
    number: p.integer().primary(),
    gone: gone(),
    code: p.type(Code),
    card: p.text().serializer((card) => `**${card.slice(-2)}`),
    rate: p.decimal().columnType('numeric'),
    yields: p.array().columnType('numeric(4,2)[]'),
    since: p.datetime().columnType('timestamp'),
    fee: () => p.embedded(Fee),
    extras: () => p.embedded(Fee).array(),
    bank: () => p.manyToOne(Bank),
    vet: () => p.manyToOne(Vet).nullable(),
    visitors: () => p.manyToMany(Vet),
    neighbour: () => p.manyToOne(Farm).nullable(),
    house: () => p.oneToOne(House).mappedBy('farm'),
    animals: () => p.oneToMany(Animal).mappedBy('farm'),
  },
});
const House = defineEntity({
  name: 'House',
  properties: {
    id: p.integer().primary(),
    farm: () => p.oneToOne(Farm).owner().inversedBy('house'),
    rooms: p.integer(),
  },
});
const Animal = defineEntity({
  name: 'Animal',
  discriminatorColumn: 'kind',
  abstract: true,
  filters,
  properties: {
    id: p.integer().primary(),
    kind: p.text(),
    gone: gone(),
    farm: () => p.manyToOne(Farm),
    shots: () => p.oneToMany(Shot).mappedBy('animal'),
  },
});
const Cow = defineEntity({
  name: 'Cow',
  extends: Animal,
  discriminatorValue: 'cow',
  properties: { litres: p.decimal('number').precision(4).scale(1).nullable(), chip: p.text().nullable().hidden() },
});
const Hen = defineEntity({
  name: 'Hen',
  extends: Animal,
  discriminatorValue: 'hen',
  properties: { eggs: p.integer().nullable() },
});
const Shot = defineEntity({
  name: 'Shot',
  properties: { id: p.integer().primary(), animal: () => p.manyToOne(Animal) },
});

const app = defineApp({
  orm: { entities: [Fee, Vet, Bank, Farm, House, Animal, Cow, Hen, Shot] },
  references: [Vet],
  external: [Bank],
  aggregates: [
    defineAggregate(Farm, {
      owns: ['house', 'animals.shots'],
      indexes: ['code', 'rate', 'bank.id', 'neighbour.number'],
      views: { round: ['vet.name', 'visitors.name', 'house.farm.card', 'animals.shots.animal.kind'] },
    }),
  ],
  setup: async ({ em, schema }) => {
    await em.execute(await schema.getCreateSchemaSQL({ wrap: false }));
    await em.execute(`
      insert into bank values (9007199254740993);
      insert into vet values (1, 'Here', false), (2, 'Retired', true);
      insert into farm (region, number, gone, vet_id, neighbour_region, neighbour_number, code, card, rate, yields, since, fee_amount, fee_note, extras, bank_id)
        select *, 'a-b', '1234', 1.50, '{1.5}', '2020-01-02 03:04:05', 7, 'n', '[{"amount": 1.5, "note": "n"}]', 9007199254740993
        from (values ('north', 1, false, 2, 'north', 2), ('north', 2, true, 1, null, null), ('south', 1, false, 1, null, null)) v;
      insert into farm_visitors (farm_region, farm_number, vet_id) values ('north', 1, 1), ('north', 1, 2);
      insert into house (id, farm_region, farm_number, rooms) values (1, 'north', 1, 4);
      insert into animal (id, kind, gone, farm_region, farm_number, litres, chip, eggs) values
        (1, 'cow', false, 'north', 1, 20, 'c', null), (2, 'hen', false, 'north', 1, null, null, 5), (3, 'hen', true, 'north', 1, null, null, 0);
      insert into shot values (1, 2), (2, 3);`);
  },
});

test('reads honour filters, inheritance, composite keys, custom types and serializers', async () => {
  const { get, post, reader } = await serveApp(app);
  const farm = async (key: unknown[], view = 'default') =>
    get(`/aggregates/farm/${encodeURIComponent(JSON.stringify(key))}?view=${view}`);
  expect((await farm(['north', 1])).body).toEqual({
    region: 'north',
    number: 1,
    code: ['a', 'b'],
    card: '**34',
    rate: '1.50',
    yields: ['1.50'],
    since: '2020-01-02T03:04:05.000Z',
    fee: { amount: '7.00' },
    extras: [{ amount: '1.50' }],
    bank: { id: '9007199254740993' },
    vet: null,
    visitors: [{ id: 1 }],
    neighbour: { region: 'north', number: 2 },
    house: { id: 1, rooms: 4 },
    animals: [
      { id: 1, kind: 'cow', litres: '20.0', eggs: null, shots: [] },
      { id: 2, kind: 'hen', litres: null, eggs: 5, shots: [{ id: 1 }] },
    ],
  });
  expect((await farm(['north', 1], 'round')).body).toEqual({
    vet: null,
    visitors: [{ name: 'Here' }],
    house: { farm: { card: '**34' } },
    animals: [{ shots: [] }, { shots: [{ animal: { kind: 'hen' } }] }],
  });
  expect((await farm(['south', 1], 'round')).body).toEqual({
    vet: { name: 'Here' },
    visitors: [],
    house: null,
    animals: [],
  });
  expect((await farm(['north', 2])).status).toBe(404);

  const keys = async (where: Record<string, unknown>) =>
    (await reader.list('farm', { where, format: 'values' })).items.map(({ key }) => key);
  expect(await keys({ code: ['a', 'b'], rate: '1.5', 'bank.id': 9007199254740993n })).toEqual([
    '["north","1"]',
    '["south","1"]',
  ]);
  expect(await keys({ 'neighbour.number': 2 })).toEqual(['["north","1"]']);
  expect((await post('/admin/verify')).body).toMatchObject({ aggregates: 3, differenceCount: 0 });
});
