import { defineEntity, type MikroORM, ObjectHydrator, type Options, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { defineAggregate } from '../../src/index.ts';
import { createDatabase } from '../support/database.ts';
import { recordingLogger } from '../support/recording-logger.ts';
import { startApp } from '../support/start-app.ts';

function notesApp(options: Partial<Options>) {
  const Tag = defineEntity({ name: 'Tag', properties: { id: p.integer().primary() } });
  const Note = defineEntity({ name: 'Note', properties: { id: p.text().primary(), tags: () => p.manyToMany(Tag) } });
  const notes = defineAggregate(Note).create('write', z.object({}), ({ key }, { em }) =>
    em.create(Note, { id: key, tags: [1] }),
  );
  return {
    orm: { entities: [Note, Tag], ...options },
    aggregates: [notes],
    references: [Tag],
    async setup(orm: MikroORM) {
      await orm.schema.update({ safe: true, schema: options.schema ?? 'public' });
      if (!(await orm.em.findOne(Tag, 1))) await orm.em.insert(Tag, { id: 1 });
    },
  };
}

test.for(['schema', 'clientUrl'])('the schema that `%s` names is used, though `public` has such tables', async (by) => {
  const database = await createDatabase();
  for (const schema of ['public', 'shop']) await (await startApp(notesApp({ schema }), database)).stop();
  const options = by === 'schema' ? { schema: 'shop' } : { clientUrl: `${database.url}?schema=shop` };
  const engine = await startApp({ ...notesApp(options), setup: () => {} }, database);
  expect(await engine.send('write', 'a')).toMatchObject({ outcome: 'applied' });
  expect(await database.query('select * from public.note')).toEqual([]);
  expect(await database.query('select * from shop.note_tags')).toEqual([{ note_id: 'a', tag_id: 1 }]);
});

test("`setup` reads from the engine's database, whatever replicas the options name", async () => {
  const [database, other] = await Promise.all([createDatabase(), createDatabase()]);
  const replicas = [{ clientUrl: other.url, driverOptions: { application_name: 'reader' } }];
  const engine = await startApp(notesApp({ replicas }), database);
  expect(await engine.send('write', 'a')).toMatchObject({ outcome: 'applied' });
});

test("a hydrator of the app's own, and entities in Stateroom's schema, are refused by name", async () => {
  const app = notesApp({ hydrator: class extends ObjectHydrator {}, schema: 'stateroom' });
  const error = await startApp(app, await createDatabase()).catch((thrown) => thrown);
  expect(error.message).toContain('`orm.hydrator` is not supported');
  expect(error.message).toContain('Note: the schema "stateroom" is');
});

const withOwnSchemaFirst = (url: string) => ({
  url: `${url}?options=${encodeURIComponent('-c search_path="stateroom",public')}`,
});

test("with `stateroom` in the search path, as for a role of that name, the app's tables stay out of it", async () => {
  const database = await createDatabase();
  const { logger, named } = recordingLogger();
  for (const key of ['first', 'second']) {
    const { send, stop } = await startApp(notesApp({}), withOwnSchemaFirst(database.url), logger);
    expect(await send('write', key)).toMatchObject({ outcome: 'applied' });
    await stop();
  }
  expect(await database.query('select from public.note')).toHaveLength(2);
  expect(named('database.search-path')).toHaveLength(2);
});

test('the schema `stateroom` is not made where it would hide a table of the search path', async () => {
  const database = await createDatabase();
  await database.query('create table event ()');
  await expect(startApp(notesApp({}), withOwnSchemaFirst(database.url))).rejects.toMatchObject({
    code: 'SCHEMA_IN_SEARCH_PATH',
    message: expect.stringContaining('would hide your event from'),
  });
  expect(await database.query("select to_regnamespace('stateroom') as made")).toEqual([{ made: null }]);
});
