import { Entity, PrimaryKey, Property } from '@mikro-orm/decorators/legacy';
import { MikroORM } from '@mikro-orm/postgresql';
import { beforeAll, expect, test } from 'vitest';
import { createDatabase, type TestDatabase } from './database.ts';
import { queryOnce } from './query-once.ts';

@Entity()
class Note {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) text!: string;
}

let ofFile: TestDatabase;
let ofTest: TestDatabase;
beforeAll(async () => {
  ofFile = await createDatabase();
});

test('a test database serves MikroORM entities with legacy decorators', async () => {
  ofTest = await createDatabase();
  const orm = await MikroORM.init({ entities: [Note], clientUrl: ofTest.url });
  await orm.schema.create();
  await orm.em.fork().insert(Note, { id: 1, text: 'hello' });
  await orm.close();
  expect(await ofTest.query('select text from note where id = $1', [1])).toEqual([{ text: 'hello' }]);
});

test("a test's database ends with the test, and a file's outlives it", async () => {
  await expect(queryOnce(ofTest.url, 'select 1')).rejects.toThrow(/does not exist/);
  expect(await ofFile.query('select 1; select 2 as two')).toEqual([{ two: 2 }]);
});

test('the loopback port refuses a wrong password', async () => {
  const url = Object.assign(new URL(ofFile.url), { password: 'wrong' }).href;
  await expect(queryOnce(url, 'select 1')).rejects.toThrow(/password authentication failed/);
});
