// Compiles each ```ts block of README.md and docs/ as a module of its own. Usage: node scripts/check-docs.ts [PAGE...]
// - A block without imports may use what test/docs/context.ts exports.
// - A block with imports stands alone. Its relative imports are those of examples/fines, or ./stateroom.config.ts.
// - `<!-- before: CODE -->` on the line above a block puts that code in front of it, unseen by the reader.
import { spawnSync } from 'node:child_process';
import { globSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseSync } from 'oxc-parser';

const root = join(import.meta.dirname, '..');
const contextFile = 'test/docs/context.ts';
const fence = /(?:^ *<!-- before: (.*) -->\n)?^ *```(?:ts|typescript)\n([\s\S]*?)^ *```$/dgm;

const contextNames = parseSync(contextFile, readFileSync(join(root, contextFile), 'utf8')).module.staticExports.flatMap(
  ({ entries }) => entries.map(({ exportName }) => exportName.name!),
);

/** Each block keeps the line numbers that it has in the page. */
function modulesOf(page: string): string[] {
  return [...page.matchAll(fence)].map((match) => {
    const [, before = '', code = ''] = match;
    const lines = page.slice(0, match.indices![2]![0]).replace(/[^\n]/g, '');
    return `${/^\s*import /m.test(code) ? '' : contextFor(before + lines + code)}${before}${lines}${code}\nexport {};\n`;
  });
}

function contextFor(code: string): string {
  const declares = (name: string): boolean =>
    new RegExp(`^(export )?(await )?(const|let|using|class|function) ${name}\\b`, 'm').test(code);
  return `import { ${contextNames.filter((name) => !declares(name)).join(', ')} } from '../${contextFile}'; `;
}

const named = process.argv.slice(2);
const pages = named.length > 0 ? named : globSync(['README.md', 'docs/**/*.md'], { cwd: root });
// Inside the checkout, where "stateroom" and the other packages resolve.
const folder = mkdtempSync(join(root, '.docs-'));
try {
  const blocks = pages.flatMap((page) =>
    modulesOf(readFileSync(resolve(root, page), 'utf8')).map((text) => ({ page, text })),
  );
  for (const [index, { text }] of blocks.entries()) writeFileSync(join(folder, `block-${index}.ts`), text);
  const app = "'../examples/fines/app.ts'";
  writeFileSync(join(folder, 'stateroom.config.ts'), `export * from ${app};\nexport { default } from ${app};\n`);
  const compilerOptions = { rootDirs: ['.', '../examples/fines'] };
  const config = { extends: '../test/tsconfig.json', compilerOptions, include: ['*.ts'] };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));

  const tsc = join(root, 'node_modules/.bin/tsc');
  const { status, stdout, stderr } = spawnSync(tsc, ['--pretty', 'false'], { cwd: folder, encoding: 'utf8' });
  const errors = `${stdout}${stderr}`.replace(/^block-(\d+)\.ts/gm, (_, index) => blocks[index]!.page);
  console.log(status === 0 ? `All ${blocks.length} code blocks compile.` : errors);
  process.exitCode = status ?? 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
