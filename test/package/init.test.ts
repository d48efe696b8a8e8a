import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { initFolder } from '../../src/cli/init/init-folder.ts';
import { ownSpecifier } from '../../src/cli/init/own-specifier.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

function project(files: Record<string, string> = {}) {
  const folder = temporaryFolder(files);
  const read = (name: string) => readFileSync(join(folder, name), 'utf8');
  return { folder, read, manifest: () => JSON.parse(read('package.json')) };
}

test('an empty folder becomes a module, and a second run adds nothing', () => {
  const { folder, manifest, read } = project();
  const first = initFolder(folder, '24.1.0');
  expect(first.next).toEqual(['npm install', 'npx stateroom replay events.jsonl', 'npm test']);
  expect(manifest()).toMatchObject({ type: 'module', dependencies: { '@mikro-orm/core': '7.2.5' } });
  expect(manifest().devDependencies).not.toHaveProperty('node');
  expect(initFolder(folder, '24.1.0')).toMatchObject({ created: [], added: [], next: first.next });
  expect(read('.gitignore')).toBe('node_modules/\n.stateroom/\n');
});

test("a new project tests and checks the folders that it gets later, and an existing one only the sample's", () => {
  const [fresh, existing] = [project(), project({ 'server.js': '' })];
  for (const { folder } of [fresh, existing]) initFolder(folder, '24.1.0');
  expect(fresh.manifest().scripts.test).toBe('node --import tsx --test "**/*.test.ts"');
  expect(JSON.parse(fresh.read('tsconfig.json')).include).toEqual(['**/*.ts']);
  expect(existing.manifest().scripts.test).toBe('node --import tsx --test "accounts/*.test.ts"');
  expect(JSON.parse(existing.read('tsconfig.json')).include).toEqual(['stateroom.config.ts', 'accounts']);
});

test('a project whose Node is too old gets its own', () => {
  const { folder, manifest } = project();
  initFolder(folder, '22.16.0');
  expect(manifest()).toMatchObject({ devDependencies: { node: '24.21.0' }, allowScripts: { node: true } });
});

test('no file and no entry of package.json is changed', () => {
  const before = {
    name: 'shop',
    type: 'commonjs',
    scripts: { test: 'jest' },
    devDependencies: { stateroom: 'file:../stateroom.tgz', zod: '4.0.0' },
    allowScripts: { esbuild: false },
  };
  const { folder, manifest, read } = project({
    'package.json': JSON.stringify(before, null, '\t'),
    'events.jsonl': 'mine',
    '.gitignore': 'dist',
  });
  const { kept, next } = initFolder(folder, '24.1.0');
  expect(kept).toEqual(['events.jsonl']);
  expect(next.at(-1)).toBe('npm run test:accounts');
  expect(manifest()).toMatchObject(before);
  expect(Object.keys(manifest().dependencies)).toEqual(['@mikro-orm/core', '@mikro-orm/postgresql']);
  expect(read('package.json')).toContain('\n\t"name"');
  expect([read('events.jsonl'), read('.gitignore')]).toEqual(['mine', 'dist\n.stateroom/\n']);
  expect(JSON.parse(read('accounts/package.json'))).toEqual({ type: 'module' });
});

test('a folder with code is not turned into a module', () => {
  const { folder, manifest } = project({ 'server.js': 'require("http")' });
  initFolder(folder, '24.1.0');
  expect(manifest()).not.toHaveProperty('type');

  const taken = project({ 'accounts/index.js': '' });
  expect(() => initFolder(taken.folder, '24.1.0')).toThrow(/needs the folder .*accounts for itself/);
  expect(existsSync(join(taken.folder, 'accounts/package.json'))).toBe(false);
});

test.each(['{', '[]', '{ "scripts": 1 }'])('nothing is written beside the package.json %s', (text) => {
  const { folder } = project({ 'package.json': text });
  expect(() => initFolder(folder, '24.1.0')).toThrow(/package.json in .* is not valid/);
  expect(readdirSync(folder)).toEqual(['package.json']);
});

test.each([
  ['file:../stateroom.tgz', 'file:../../stateroom.tgz'],
  ['git+file:///source/stateroom', 'git+file:///source/stateroom'],
])('run by npx from %s, the project depends on that', (stateroom, expected) => {
  const { folder } = project({ 'npx/package.json': JSON.stringify({ dependencies: { stateroom } }) });
  expect(ownSpecifier(join(folder, 'apps/shop'), join(folder, 'npx/node_modules/stateroom'))).toBe(expected);
});
