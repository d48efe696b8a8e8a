// Writes the report of all that users can depend on, and checks that docs/ has a word on each part of it.
// Usage: node scripts/surface/run.ts [--check]    With --check, it fails where it would change the report.
import { globSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createMetrics } from '../../src/runtime/worker/create-metrics.ts';
import { commandSurfaces, settingSurfaces } from './command-line.ts';
import { namesInSource } from './names-in-source.ts';
import { publicDeclarations } from './public-declarations.ts';

const root = join(import.meta.dirname, '../..');
const reportFile = 'docs/reference/surface.txt';
const read = (file: string): string => readFileSync(join(root, file), 'utf8');

const { exports, texts } = publicDeclarations(root);
const { codes, logNames, routes } = namesInSource(join(root, 'src'));
const commands = commandSurfaces();
const settings = settingSurfaces();
// The monitor is read only when the metrics are scraped.
const metrics = createMetrics({ tally: {} } as never)
  .getMetricsAsArray()
  .filter(({ name }) => name.startsWith('stateroom_'))
  .map((metric) => `${metric.name} ${metric.type} ${Reflect.get(metric, 'labelNames').join(',')}`.trim())
  .sort();

function report(): string {
  const sections = {
    Exports: [...exports].flatMap(([entry, names]) => [entry, ...names.map((name) => `  ${name}`)]),
    Declarations: texts,
    Commands: commands.flatMap(({ name, args, flags, settings }) => [
      [name, ...args].join(' '),
      ...[...flags, ...settings].map((line) => `  ${line}`),
    ]),
    Settings: settings,
    Routes: routes,
    Metrics: metrics,
    'Log names': logNames,
    Codes: codes,
  };
  const body = Object.entries(sections).map(([title, lines]) => `\n## ${title}\n${lines.join('\n')}\n`);
  return `All that users can depend on. Written by \`npm run surface\`.\n${body.join('')}`;
}

function reportProblems(): string[] {
  const [before, now] = [read(reportFile), report()];
  if (before === now) return [];
  const only = (one: string, other: string): string[] => [
    ...new Set(one.split('\n')).difference(new Set(other.split('\n'))),
  ];
  return [
    `The public surface differs from ${reportFile}. If that is meant, run \`npm run surface\` and commit the file.`,
    ...only(before, now).map((line) => `- ${line}`),
    ...only(now, before).map((line) => `+ ${line}`),
  ];
}

function docsProblems(): string[] {
  const docs = globSync('docs/**/*.md', { cwd: root }).map(read).join('\n');
  const firstWord = (line: string): string => line.split(' ')[0]!;
  const needed = {
    export: [...exports.values()].flat(),
    command: commands.map(({ name }) => name),
    flag: commands.flatMap(({ flags }) => flags.map((flag) => /--[\w-]+/.exec(flag)![0])),
    setting: settings.map(firstWord),
    route: routes.map((route) => route.split(' ')[1]!),
    metric: metrics.map(firstWord),
    'log name': logNames,
    code: codes,
  };
  const isDocumented = (name: string): boolean =>
    new RegExp(`(?<![\\w.-])${name.replaceAll('.', '\\.')}(?![\\w-])`).test(docs);
  const missing = Object.entries(needed).flatMap(([kind, names]) =>
    [...new Set(names)].filter((name) => !isDocumented(name)).map((name) => `No page in docs/ has the ${kind} ${name}`),
  );
  const listed = [...read('docs/reference/errors.md').matchAll(/^\| `[^|]*/gm)].flatMap(
    ([cell]) => cell.match(/\w+/g) ?? [],
  );
  const gone = listed.filter((code) => !codes.includes(code));
  return [...missing, ...gone.map((code) => `docs/reference/errors.md has ${code}, which src/ does not`)];
}

if (!process.argv.includes('--check')) writeFileSync(join(root, reportFile), report());
const problems = [...reportProblems(), ...docsProblems()];
console.log(problems.join('\n') || 'The public surface is as reported, and all of it is documented.');
if (problems.length > 0) process.exitCode = 1;
