import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createDatabase } from '../support/database.ts';
import { runCli, spawnCli } from '../support/run-cli.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

const root = join(import.meta.dirname, '../..');

test('loads a CommonJS project with enums, legacy decorators, path aliases and .js imports, and its settings file', async () => {
  const database = await createDatabase();
  const cwd = temporaryFolder({
    'package.json': '{}',
    'stateroom.env': `DATABASE_URL=${database.url}`,
    'tsconfig.json': '{ "compilerOptions": { "experimentalDecorators": true, "paths": { "@/*": ["./src/*"] } } }',
    'src/colour.ts': `export enum Colour { Red = 'red' }; export interface Named { id: string }`,
    'src/lamp.ts': `
      import { Entity, Enum, PrimaryKey } from '@mikro-orm/decorators/legacy';
      import { Colour, Named } from '@/colour';
      @Entity() export class Lamp implements Named {
        @PrimaryKey({ type: 'text' }) id!: string;
        @Enum({ items: () => Colour }) colour: Colour = Colour.Red;
      }`,
    'stateroom.config.ts': `
      import { MikroORM } from '@mikro-orm/postgresql';
      import { defineAggregate, defineApp } from 'stateroom';
      import { z } from 'zod';
      import { Lamp } from './src/lamp.js';
      setInterval(() => {}, 1000);
      export default defineApp({
        orm: { entities: [Lamp] },
        setup(orm) {
          if (!(orm instanceof MikroORM)) throw new Error('a second MikroORM');
          if (!String(defineApp).includes('const problems = ')) throw new Error('stateroom went through the compiler');
          return orm.schema.update({ safe: true });
        },
        aggregates: [defineAggregate(Lamp).create('made', z.unknown(), ({ key }, { em }) => em.create(Lamp, { id: key }))],
      });`,
    'a.jsonl': '{"id":"1","source":"s","type":"made","subject":"L"}',
    'node_modules/.keep': '',
  });
  symlinkSync(root, join(cwd, 'node_modules/stateroom'));
  for (const name of ['@mikro-orm', 'zod'])
    symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
  const { code, stdout, stderr } = await spawnCli(['replay', 'a.jsonl'], { cwd }).ended;
  expect(code, stdout + stderr).toBe(0);
  expect(await database.query('select * from lamp')).toEqual([{ id: 'L', colour: 'red' }]);
});

test('ends although nobody reads its log', async () => {
  const cwd = temporaryFolder({
    'stateroom.config.ts': `
      enum Fresh { Text = '${Math.random()}' }
      export default {
        get aggregates() {
          for (let line = 0; line < 2_000; line++) process.stderr.write(Fresh.Text.repeat(50));
          return undefined;
        },
      };`,
  });
  const { child } = spawnCli(['replay', '-'], { cwd });
  child.stderr.pause();
  await expect.poll(() => child.exitCode, { timeout: 40_000 }).toBe(1);
});

test.each([
  ['missing.ts', /no app module at .*missing\.ts\. Name yours with --app/],
  ['empty.mjs', /exports no app/],
  ['throws.mjs', /could not be loaded: no key\n +at .*throws\.mjs:2/],
])('says what is wrong with %s, without a stack of ours', async (name, message) => {
  const folder = temporaryFolder({ 'empty.mjs': 'export const a = 1;', 'throws.mjs': '\nthrow new Error("no key");' });
  const { code, stderr } = await runCli(['replay', '-', '--app', join(folder, name)]);
  expect(code).toBe(1);
  expect(stderr).toMatch(message);
  expect(stderr).not.toContain('load-app.ts');
});
