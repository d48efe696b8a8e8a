import { gzipSync, zstdCompressSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { createDatabase, type TestDatabase } from '../support/database.ts';
import { finesSample, finesTables, jsonLines } from '../support/fines-sample.ts';
import { finesApp, runCli } from '../support/run-cli.ts';

// A key outside ASCII, so that a wrong encoding shows.
const events = finesSample(8).map((event) => ({ ...event, subject: `${event.subject}è` }));
const lines = jsonLines(events);
const fields = [...new Set(events.flatMap(({ data }) => Object.keys(data)))];
const utf16 = (text: string) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');

function csv(header: string[], delimiter: string, cellOf: (value: unknown) => string, timeOf = (time: string) => time) {
  const rows = events.map(({ id, type, subject, time, data }) => [
    ...[id, type, subject, timeOf(time)],
    ...fields.map((field) => cellOf(data[field] ?? '')),
  ]);
  return [[...header, ...fields], ...rows].map((cells) => `${cells.join(delimiter)}\n`).join('');
}

const header = ['id', 'type', 'subject', 'time'];
const inKafka = events.map((event, offset) => ({ topic: 'fines', partition: 0, offset, key: event.subject }));
const italian = csv(
  ['Nr', 'Attività', 'Multa', 'Data'],
  ';',
  (value) => String(value).replace('.', ','),
  (time) => new Date(time).toLocaleString('en-GB', { timeZone: 'Europe/Rome' }).replace(',', ''),
);
const italianFlags =
  '--encoding windows-1252 --id-column Nr --type-column Attività --key-column Multa --time-column Data --decimal comma --date-order dmy --time-zone Europe/Rome';

const forms: [name: string, input: string | Buffer, flags?: string][] = [
  ['gzip', gzipSync(lines)],
  ['zstd', zstdCompressSync(lines)],
  ['a batch', JSON.stringify(events)],
  ['pretty-printed objects', events.map((event) => JSON.stringify(event, null, 2)).join('\n')],
  [
    'kcat',
    jsonLines(
      inKafka.map((place, at) => ({
        ...place,
        tstype: 'create',
        ts: 1,
        broker: 1,
        payload: JSON.stringify(events[at]),
      })),
    ),
  ],
  [
    'the console consumer',
    `${events.map((event) => `CreateTime:1700000000000\t${event.subject}\t${JSON.stringify(event)}\n`).join('')}Processed a total of ${events.length} messages\n`,
  ],
  [
    'a recording',
    jsonLines([
      { stateroom: 'recording', version: 1 },
      ...inKafka.map((place, at) => ({ ...place, offset: String(at), value: JSON.stringify(events[at]) })),
    ]),
  ],
  ["Notepad's mark and line ends", `\ufeff${lines.replaceAll('\n', '\r\n\r\n')}`],
  ["PowerShell's UTF-16", utf16(lines)],
  ['CSV', csv(header, ',', String)],
  ["a spreadsheet's Unicode text", utf16(csv(header, '\t', String))],
  ["an Italian spreadsheet's CSV", Buffer.from(italian, 'latin1'), italianFlags],
];

let database: TestDatabase;
let clean: Awaited<ReturnType<typeof finesTables>>;

async function replayed(stdin: string | Buffer, flags = '') {
  const env = { DATABASE_URL: database.url, STATEROOM_APP: finesApp, LOG_LEVEL: 'warn' };
  const { code, stdout, stderr } = await runCli(['replay', '-', ...flags.split(' ').filter(Boolean)], { env, stdin });
  expect(code, stdout + stderr).toBe(0);
  const tables = await finesTables(database);
  await database.query('delete from step; delete from payment; delete from fine; delete from stateroom.event');
  return tables;
}

beforeAll(async () => {
  database = await createDatabase();
  clean = await replayed(lines);
  expect(clean.step).toHaveLength(events.length);
  expect(clean.payment).not.toEqual([]);
});

test.each(forms)('%s gives the tables of the clean file', async (_name, input, flags) => {
  expect(await replayed(input, flags)).toEqual(clean);
});
