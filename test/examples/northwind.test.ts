import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import app from '../../examples/northwind/app.ts';
import { generateEntities } from '../../examples/northwind/generate-entities.ts';
import { createDatabase } from '../support/database.ts';
import { startApp } from '../support/start-app.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

const data = process.env.STATEROOM_TEST_DATA;
const example = join(import.meta.dirname, '../../examples/northwind');

async function northwind() {
  const database = await createDatabase();
  await database.query(await readFile(join(data!, 'northwind/northwind.sql'), 'utf8'));
  return database;
}

describe.skipIf(!data)('Northwind', () => {
  test('the entities are exactly what the generator gives', async () => {
    const database = await northwind();
    await (await startApp(app, database)).stop();
    const folder = await temporaryFolder();
    await generateEntities(database.url, folder);
    const filesOf = async (path: string) =>
      Promise.all((await readdir(path)).sort().map(async (name) => [name, await readFile(join(path, name), 'utf8')]));
    expect(await filesOf(join(example, 'entities'))).toEqual(await filesOf(folder));
  });

  test('replaying the orders as events restores both tables row for row, with nothing read back', async () => {
    const database = await northwind();
    const dump = () =>
      database.query(
        'select orders::text as line from orders union all select order_details::text from order_details order by 1',
      );
    const original = await dump();
    const events = await database.query(await readFile(join(example, 'orders-as-events.sql'), 'utf8'));
    await database.query('truncate orders, order_details');
    const engine = await startApp(app, database);
    const load = vi.spyOn(engine.store, 'load');
    const results = await Promise.all(events.map(({ event }) => engine.send(event.type, event.subject, event.data)));
    expect(results.filter(({ outcome }) => outcome !== 'applied').slice(0, 1)).toEqual([]);
    expect(original).toHaveLength(830 + 2_155);
    expect(await dump()).toEqual(original);
    expect(load).not.toHaveBeenCalled();
    const [memory, tables] = await engine.memoryAndTables();
    expect(memory).toEqual(tables);
  });

  test('under concurrent orders stock never goes below zero, and every unit is accounted for', async () => {
    const database = await northwind();
    // With this check, a stock below zero at any moment would fail an event.
    await database.query('alter table products add check (units_in_stock >= 0)');
    const units = () =>
      database.query(`select units_in_stock + (select coalesce(sum(quantity), 0)::int from order_details
        where product_id = products.product_id and order_id >= 20000) as units from products where product_id <= 4 order by product_id`);
    const before = await units();
    const engine = await startApp(app, database);
    const shopper = async (number: number) => {
      const outcomes = [];
      for (let turn = 0; turn < 10; turn++) {
        const lines = [number, number + 1 + (turn % 3)].map((n) => ({
          product: (n % 4) + 1,
          quantity: (turn % 3) + 1,
        }));
        outcomes.push(
          (await engine.send('place-order', String(20_000 + number * 10 + turn), { customer: 'ALFKI', lines })).outcome,
        );
        if (turn === 5) await engine.send('restock-product', String((number % 4) + 1), { quantity: 7 });
      }
      return outcomes;
    };
    const outcomes = (await Promise.all(Array.from({ length: 20 }, (_, number) => shopper(number)))).flat();
    expect(new Set(outcomes)).toEqual(new Set(['applied', 'rejected']));
    expect(await units()).toEqual(before.map((row) => ({ units: row.units + 35 })));
    const placed = await database.query(
      'select count(*)::int as lines from order_details where order_id >= 20000 group by order_id',
    );
    expect(placed).toEqual(outcomes.filter((outcome) => outcome === 'applied').map(() => ({ lines: 2 })));

    const ship = () => engine.send('ship-order', '20000', { shipper: 2, freight: 12_345.67 });
    expect([(await ship()).outcome, (await ship()).outcome]).toEqual(['applied', 'rejected']);
    expect(await database.query('select ship_via, freight, ship_city from orders where order_id = 20000')).toEqual([
      { ship_via: 2, freight: 12_345.67, ship_city: 'Berlin' },
    ]);
    const [memory, tables] = await engine.memoryAndTables();
    expect(memory).toEqual(tables);
  });
});
