import { defineEntity, type MikroORM, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineAggregate } from '../../src/index.ts';
import { createDatabase } from '../support/database.ts';
import { startApp } from '../support/start-app.ts';

const Note = defineEntity({ name: 'Note', properties: { id: p.text().primary() } });
const notes = defineAggregate(Note).create('write', z.object({}), ({ key }, { em }) => em.create(Note, { id: key }));

test("a `setup` that drops what no entity maps leaves Stateroom's tables, and the schemas that the app ignores", async () => {
  const database = await createDatabase();
  await database.query('create schema theirs; create table theirs.kept (); create table dropped ()');
  const app = {
    orm: { entities: [Note], schemaGenerator: { ignoreSchema: ['theirs'] } },
    aggregates: [notes],
    setup: (orm: MikroORM) => orm.schema.update(),
  };
  const first = await startApp(app, database);
  await first.send('write', 'a', {}, { id: 'once' });
  await first.stop();

  const second = await startApp(app, database);
  expect(await second.send('write', 'a', {}, { id: 'once' })).toMatchObject({ outcome: 'duplicate' });
  expect(await database.query("select to_regclass('theirs.kept') as kept, to_regclass('dropped') as dropped")).toEqual([
    { kept: 'theirs.kept', dropped: null },
  ]);
});
