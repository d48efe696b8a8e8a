import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KeyIndex } from '../../src/memory/key-index.ts';
import { Reader } from '../../src/memory/reader.ts';
import { compareIntegers } from '../../src/postgres/codecs/numbers.ts';
import { carts, shop } from '../support/carts.ts';
import { createDatabase } from '../support/database.ts';
import { startApp } from '../support/start-app.ts';
import { cloudEvent, startCarts } from '../support/start-carts.ts';

test('an index equals a sorted scan after any changes', () => {
  const run = fc.record({
    from: fc.nat(3_000),
    count: fc.nat(1_500),
    step: fc.integer({ min: 1, max: 3 }),
    term: fc.constantFrom('a', 'b', null, undefined),
  });
  const property = fc.property(fc.array(run, { maxLength: 12 }), fc.nat(4_000), (runs, after) => {
    const index = new KeyIndex(([term]) => term!, compareIntegers);
    const roots = new Map<number, (string | null)[] | undefined>();
    for (const { from, count, step, term } of runs) {
      for (let key = from; key < from + count; key += step) {
        const root = term === undefined ? undefined : [term];
        index.move(String(key), roots.get(key), root);
        roots.set(key, root);
      }
    }
    for (const term of ['a', 'b', null]) {
      const keys = [...roots.keys()].filter((key) => roots.get(key)?.[0] === term).sort((a, b) => a - b);
      expect(index.count(term)).toBe(keys.length);
      expect([...index.keys(term, undefined)].join()).toBe(keys.join());
      expect([...index.keys(term, String(after))].join()).toBe(keys.filter((key) => key > after).join());
    }
  });
  fc.assert(property, { numRuns: 40 });
});

test('lists find values of each type, and refuse what they cannot answer', async () => {
  const { engine } = await startCarts();
  const keys = async (where: object) => (await engine.list(carts, { where })).items.map(({ key }) => key);
  for (const where of [
    { total: 10 },
    { paid: true },
    { openedAt: new Date('2024-05-17T11:30:00.250+02:00') },
    { 'favourite.id': 'jam', 'address.city': 'Oslo' },
  ])
    expect(await keys(where)).toEqual(['1']);
  expect(await keys({ total: 0 })).toEqual(['2']);
  expect(await keys({ total: 10.001 })).toEqual([]);
  expect(await keys({ total: 10, paid: false })).toEqual([]);
  await expect(keys({ secret: 'hush' })).rejects.toMatchObject({ code: 'UNKNOWN_INDEX' });
  await expect(keys({ status: undefined })).rejects.toMatchObject({ code: 'INVALID_QUERY' });
  for (const options of [{ limit: 0 }, { limit: 1_001 }, { after: '1' }])
    await expect(engine.list(carts, options)).rejects.toMatchObject({ code: 'INVALID_QUERY' });
});

test('paging neither skips nor repeats while aggregates come and go', async () => {
  const { engine } = await startCarts();
  await Promise.all([30, 4, 100, 20, 9].map((id) => engine.submit(cloudEvent('open', id, { status: 'open' }))));
  const page = (after?: string) => engine.list(carts, { where: { status: 'open' }, view: 'brief', limit: 3, after });
  const first = await page();
  expect(first.items.map(({ view }) => view.id)).toEqual([1, 4, 9]);
  await engine.submit(cloudEvent('close', 9));
  await engine.submit(cloudEvent('set', 4, { status: 'shut' }));
  await engine.submit(cloudEvent('set', 30, { status: 'shut' }));
  await engine.submit(cloudEvent('open', 25, { status: 'open' }));
  const second = await page(first.next);
  expect(second.items.map(({ view }) => view.id)).toEqual([20, 25, 100]);
  expect(second.next).toBeUndefined();
  expect((await engine.list(carts)).items.map(({ key }) => key)).toEqual(['1', '2', '4', '20', '25', '30', '100']);
});

test('an index that is built while events commit misses none of them', async () => {
  const database = await createDatabase();
  const setup: typeof shop.setup = async (orm) => {
    await shop.setup!(orm);
    await orm.em.execute(
      "insert into cart (id, status, paid) select id, 'bulk', id % 2 = 0 from generate_series(10, 12000) id",
    );
  };
  const { core, reader: built, send } = await startApp({ ...shop, setup }, database);
  const events: Parameters<typeof send>[] = [
    ['set', '10', { status: 'moved' }],
    ['set', '11000', { status: 'moved' }],
    ['close', '11001'],
    ['close', '11'],
    ['open', '5', { status: 'moved' }],
  ];
  const pause = async () => void (await Promise.all(events.splice(0).map((event) => send(...event))));
  const reader = new Reader({ memory: core.memory, readables: built.readables, assertRunning() {}, pause });
  const all = async (where: Record<string, unknown>) => {
    const ids: number[] = [];
    for (let after: string | undefined, more = true; more; more = after !== undefined) {
      const page = await reader.list('cart', { where, after, view: 'brief', limit: 1_000, format: 'values' });
      ids.push(...page.items.map(({ key }) => Number(key)));
      after = page.next;
    }
    return ids;
  };
  expect(await all({ status: 'moved' })).toEqual([5, 10, 11000]);
  const expected = await database.query("select id from cart where status = 'bulk' and paid order by id");
  expect(await all({ status: 'bulk', paid: true })).toEqual(expected.map(({ id }) => id));
  expect(await all({ status: 'bulk' })).toHaveLength(11_991 - 4);
});
