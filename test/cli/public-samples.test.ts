import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createDatabase } from '../support/database.ts';
import { runCli } from '../support/run-cli.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

const data = process.env.STATEROOM_TEST_DATA ?? '';
const fixture = (name: string) => join(import.meta.dirname, 'fixtures', name);

test('the Debezium recipe in the docs is the one that is tested', () => {
  const docs = readFileSync(join(import.meta.dirname, '../../docs/replay.md'), 'utf8');
  const recipe = /## Debezium.*?```ts\n(.*?)```/s.exec(docs)![1]!;
  expect(readFileSync(fixture('debezium-app.ts'), 'utf8')).toContain(recipe);
});

describe.skipIf(!data)('public samples', () => {
  test("Debezium's change events end in their table", async () => {
    const database = await createDatabase();
    const args = ['replay', join(data, 'debezium/debezium-data-schema-exclude.txt'), '--json'];
    const env = { DATABASE_URL: database.url, STATEROOM_APP: fixture('debezium-app.ts') };
    expect(JSON.parse((await runCli(args, { env })).stdout)).toMatchObject({ events: 16, applied: 16 });
    const expected = readFileSync(join(data, 'debezium/expected-final-table.txt'), 'utf8')
      .match(/^\| \d.*/gm)!
      .map((line) => line.split('|').map((cell) => cell.trim()))
      .map(([, id, name, description, weight]) => ({
        id: Number(id),
        name,
        description,
        weight: expect.closeTo(Number(weight), 5),
      }));
    expect(expected).toHaveLength(10);
    expect(await database.query('select * from product order by id')).toEqual(expected);
    expect(JSON.parse((await runCli(args, { env })).stdout)).toMatchObject({ duplicate: 16 });
  });

  async function cloudEvents() {
    const database = await createDatabase();
    const env = { DATABASE_URL: database.url, STATEROOM_APP: fixture('cloudevents-app.ts') };
    const folder = join(data, 'cloudevents');
    const names = readdirSync(folder).filter((name) => name.endsWith('.json'));
    return { database, env, paths: names.sort().map((name) => join(folder, name)) };
  }

  test('the examples of CloudEvents are refused, since none has a subject and two have no valid base64', async () => {
    const { env, paths } = await cloudEvents();
    const results = [];
    for (const path of paths) {
      const { code, stderr } = await runCli(['replay', path], { env });
      results.push([code, /not valid base64|has no key/.exec(stderr)?.[0]]);
    }
    const [base64, key] = [
      [1, 'not valid base64'],
      [1, 'has no key'],
    ];
    expect(results).toEqual([base64, key, key, key, key, key, base64, [0, undefined]]);
  });

  test('with a subject added, they give their data, and those that share an identity are duplicates', async () => {
    const { database, env, paths } = await cloudEvents();
    const withSubject = (path: string, at: number) =>
      readFileSync(path, 'utf8')
        .replaceAll('"subject": null,', '')
        .replaceAll('"specversion"', `"subject": "${at + 1}", $&`);
    const folder = temporaryFolder(Object.fromEntries(paths.map((path, at) => [`${at + 1}`, withSubject(path, at)])));
    const files = ['2', '3', '4', '6', '5', '7', '8'].map((name) => join(folder, name));
    const summary = JSON.parse((await runCli(['replay', ...files, '--json'], { env })).stdout);
    expect(summary).toMatchObject({ applied: 4, duplicate: 2, rejected: 1 });
    expect(summary.firstDeadLetters).toMatchObject([
      { position: { line: 2 }, reason: { message: expect.stringContaining('base64') } },
    ]);
    const object = '{"appinfoA":"abc","appinfoB":123,"appinfoC":true}';
    expect(await database.query('select * from thing order by id')).toEqual([
      { id: '2', data: JSON.stringify('<much wow="xml"/>') },
      { id: '3', data: object },
      { id: '6', data: 'bytes { "xyz": 123 }' },
      { id: '7', data: object },
    ]);
  });
});
