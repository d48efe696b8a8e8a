import { spawn } from 'node:child_process';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { isDeepStrictEqual } from 'node:util';
import { createGunzip } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { convertXes } from '../../examples/fines/convert-xes.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

const testData = process.env.STATEROOM_TEST_DATA;

const convert = (xml: string, name = 'log.xes') => convertXes(join(temporaryFolder({ [name]: xml }), name));
const named = (name: string) => `<string key="concept:name" value="${name}"/>`;
const trace = (name: string, ...events: string[]) => `<trace>${named(name)}${events.join('')}</trace>`;
const event = (name: string, day: number, rest = '') =>
  `<event>${named(name)}<date key="time:timestamp" value="2020-01-0${day}T00:00:00+01:00"/>${rest}</event>`;

test('attributes become typed data', async () => {
  const attributes = `<float key="amount" value="35.5"/><int key="points" value="2"><int key="nested" value="1"/></int>
    <string key="org:resource" value="5&amp;6"/><string key="lifecycle:transition" value="complete"/>`;
  expect(await convert(`<log>${named('Fines')}${trace('A1', event('Create Fine', 2, attributes))}</log>`)).toEqual([
    {
      specversion: '1.0',
      source: 'fines',
      id: 'A1-1',
      type: 'create-fine',
      subject: 'A1',
      time: '2020-01-02T00:00:00+01:00',
      data: { amount: 35.5, points: 2, resource: '5&6' },
    },
  ]);
});

test("events are sorted by time, and ties keep the file's order", async () => {
  const xml = `<log>${trace('B', event('X', 2), event('Y', 3))}${trace('A', event('X', 1), event('Y', 2))}</log>`;
  expect((await convert(xml)).map(({ id }) => id)).toEqual(['A-1', 'B-1', 'A-2', 'B-2']);
});

test.each([
  ['a cut-off file', `<log>${trace('A', event('X', 1))}`, 'log.xes', /log\.xes:1:\d+: unclosed tag/],
  ['other XML', '<html/>', 'log.xes', /starts with <log>/],
  ['an event without a time', `<log>${trace('A', `<event>${named('X')}</event>`)}</log>`, 'log.xes', /valid time/],
  ['a broken archive', 'not gzip', 'log.xes.gz', /incorrect header/],
])('%s is refused', async (_, xml, name, message) => {
  await expect(convert(xml, name)).rejects.toThrow(message);
});

test.skipIf(!testData)('the published log converts to the reference events', { timeout: 240_000 }, async () => {
  const converter = spawn(process.execPath, ['examples/fines/convert-xes.ts', `${testData}/fines/original.xes.gz`]);
  onTestFinished(() => void converter.kill());
  const converted = createInterface(converter.stdout)[Symbol.asyncIterator]();
  let count = 0;
  for await (const line of createInterface(
    createReadStream(`${testData}/fines/events.jsonl.gz`).pipe(createGunzip()),
  )) {
    const [actual, expected] = [JSON.parse((await converted.next()).value!), JSON.parse(line)];
    if (!isDeepStrictEqual(actual, expected)) expect(actual).toStrictEqual(expected);
    count++;
  }
  expect(count).toBe(561_470);
  expect((await converted.next()).done).toBe(true);
});
