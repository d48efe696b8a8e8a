import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { ended, startModel } from '../support/start-model.ts';

const Meter = defineEntity({ name: 'Meter', properties: { id: p.text().primary(), reading: p.integer() } });
const rows = "insert into meter values ('a', 0), ('gone', 0), ('z', 0)";
const raise = (meter: { reading: number }) => void meter.reading++;

test.for([
  ['a plain table', ''],
  [
    'a table with a rule',
    'create table seen (id text); create rule note as on update to meter do also insert into seen values (new.id)',
  ],
])('an update of %s that finds no row commits nothing of its group, and ends only its own event', async ([, sql]) => {
  const model = await startModel({ entities: [Meter], aggregates: { meter: [Meter] }, sql: `${rows}; ${sql}` });
  await model.database.query("delete from meter where id = 'gone'");
  const results = await model.together(() => ['a', 'gone', 'z'].map((key) => model.on(`meter/${key}`, raise)));
  expect(results).toMatchObject([{ outcome: 'applied' }, ended('rejected', 'NOT_FOUND'), { outcome: 'applied' }]);
  expect(await model.rows('select reading from meter')).toEqual([1, 1]);
  await model.expectInStep();
});

test('an update that a trigger swallows fails its event', async () => {
  const sql = `${rows}; create function swallow() returns trigger language plpgsql as $$ begin return null; end $$;
    create trigger swallow before update on meter for each row execute function swallow()`;
  const model = await startModel({ entities: [Meter], aggregates: { meter: [Meter] }, sql });
  expect(await model.on('meter/a', raise)).toMatchObject(ended('failed', 'ROW_MISSING'));
});
