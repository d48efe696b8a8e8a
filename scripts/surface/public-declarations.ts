import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { parseSync } from 'oxc-parser';

export interface Declarations {
  /** The names that each entry point exports. */
  readonly exports: Map<string, string[]>;
  /** Their declarations, and those of all that they mention, in the order of their names. */
  readonly texts: string[];
}

interface Module {
  readonly declared: Map<string, string>;
  /** Imported and re-exported names: the file that each comes from, and its name there. */
  readonly linked: Map<string, readonly [file: string, name: string]>;
}

/** Reads what the compiler emits, so that inferred types are in and `@internal` members are out. */
export function publicDeclarations(root: string): Declarations {
  const folder = mkdtempSync(join(tmpdir(), 'stateroom-surface-'));
  try {
    const flags = ['--emitDeclarationOnly', '--noCheck', '--removeComments', '--outDir', folder];
    execFileSync(join(root, 'node_modules/.bin/tsc'), flags, { cwd: root, stdio: 'inherit' });
    const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    const exports = new Map<string, string[]>();
    const found = new Map<string, string>();
    for (const [path, { types }] of Object.entries<{ types?: string }>(manifest.exports)) {
      if (!types) continue;
      const file = types.replace('./dist', folder);
      const names = [...readModule(file).linked.keys()].sort();
      exports.set(path.replace('.', manifest.name), names);
      for (const name of names) follow(file, name, found);
    }
    return { exports, texts: [...found.keys()].sort().map((key) => found.get(key)!) };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function follow(file: string, name: string, found: Map<string, string>): void {
  const { declared, linked } = readModule(file);
  const link = linked.get(name);
  if (link) follow(...link, found);
  const text = declared.get(name);
  if (text === undefined || found.has(`${name} ${file}`)) return;
  found.set(`${name} ${file}`, text);
  // Each word that names neither a member nor a parameter.
  for (const [word] of text.matchAll(/\b[A-Za-z_]\w*\b(?!\??:|\()/g)) follow(file, word, found);
}

const modules = new Map<string, Module>();

function readModule(file: string): Module {
  if (modules.has(file)) return modules.get(file)!;
  const text = readFileSync(file, 'utf8');
  const module: Module = { declared: new Map(), linked: new Map() };
  for (const statement of parseSync(file, text).program.body) {
    if ('specifiers' in statement && statement.source?.value.startsWith('.')) {
      const from = join(dirname(file), statement.source.value.replace(/\.[jt]s$/, '.d.ts'));
      for (const { start, end } of statement.specifiers) {
        const [name, alias] = text
          .slice(start, end)
          .replace(/^type /, '')
          .split(' as ');
        module.linked.set(alias ?? name!, [from, name!]);
      }
    }
    const node = statement.type === 'ExportNamedDeclaration' ? statement.declaration : statement;
    if (!node) continue;
    const source = text.slice(node.start, node.end).replace(/^declare /, '');
    const name = /^(?:abstract )?(?:class|const|function|interface|type) (\w+)/.exec(source)?.[1];
    // An overloaded function has several.
    if (name) module.declared.set(name, [module.declared.get(name), source].filter(Boolean).join('\n'));
  }
  modules.set(file, module);
  return module;
}
