import { statSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { gzipSync, zstdCompressSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readRecording } from '../../src/recordings/read-recording.ts';
import { collect, events, read, readFile, texts } from './read.ts';

const [a, b] = ['{"id":"a"}', '{"id":"b"}'];
const latin1 = (text: string) => Buffer.from(text, 'latin1');

describe('JSON', () => {
  test('a bad line is passed on with its place, even the first', async () => {
    const messages = await read(`oops\n\n${a}\n{"id":\n${b}`);
    expect(texts(messages)).toEqual(['oops', a, '{"id":', b]);
    expect(messages.map((message) => message.position)).toEqual([1, 3, 4, 5].map((line) => ({ file: 'in', line })));
  });

  test('elements on one line are numbered, and keep every digit', async () => {
    const messages = await read('[{"n":9007199254740993}, {"n":1.10}]');
    expect(texts(messages)).toEqual(['{"n":9007199254740993}', '{"n":1.10}']);
    expect(messages[1]?.position).toEqual({ file: 'in', line: 1, index: 1 });
  });

  test.each([
    ['brace', '{\n  "id": "x"\n'],
    ['quote', '{\n  "id": "x\n}\n'],
  ])('a lost %s in an indented object costs that object only', async (_name, broken) => {
    expect(texts(await read(`${broken}{\n  "id": 1\n}\n`))).toEqual([broken.trim(), '{\n  "id": 1\n}']);
  });

  test.each([
    ['CR alone', `${a}\r${b}\r`],
    ['joined files with marks', `\uFEFF${a}\n\uFEFF${b}\n`],
    ['joined arrays with marks', `\uFEFF[${a}]\n\uFEFF[${b}]\n`],
    ['arrays joined within a line', `\uFEFF[${a}]\uFEFF[${b}]`],
    ['a JSON text sequence', `\x1e${a}\n\x1e${b}\n`],
    ['commas after lines', `${a},\n${b},\n`],
    ["the console consumer's closing line", `${a}\n${b}\n^CProcessed a total of 2 messages\n`],
  ])('reads %s', async (_name, content) => expect(texts(await read(content))).toEqual([a, b]));

  test.each([
    [`${a}\n{"id":"b`, '{"id":"b', 'line 2: its last line is not whole'],
    [`[${a},\n{"id":"b`, '{"id":"b', 'line 2: it ends within an event'],
    [`[${a},`, '', 'line 1: its array is not closed'],
  ])('%j says where it broke', async (content, rest, cause) => {
    const messages = await read(content);
    expect(texts(messages)).toEqual([a, rest]);
    expect(messages[1]?.unreadable).toContain(cause);
  });

  test.each([`%\n${a}\n`, `[%,${a}]`])('an event past the limit is cut, and the rest goes on: %j', async (form) => {
    const messages = await read(form.replace('%', `{"x":"${'y'.repeat(5000)}"}`), { maxEventBytes: 100 }, [64]);
    expect(messages[0]?.value).toHaveLength(100);
    expect(events(messages)).toEqual([expect.stringContaining('5008 bytes, and the limit is 100'), { id: 'a' }]);
  });
});

describe('encodings and compression', () => {
  test('bytes that are not UTF-8 are passed on as they are', async () => {
    expect((await read(latin1('{"n":"é"}\n')))[0]?.value).toEqual(latin1('{"n":"é"}'));
  });

  test('a named encoding is decoded, and a byte that it lacks stays invalid', async () => {
    const messages = await read(latin1('{"n":"\x80é"}\n{"n":"\x81"}\n'), { encoding: 'windows-1252' });
    expect(messages.map((message) => message.value)).toEqual([Buffer.from('{"n":"€é"}'), latin1('{"n":"\xff"}')]);
  });

  test('half a surrogate pair in UTF-16 stays invalid', async () => {
    const messages = await read(Buffer.from('\uFEFF{"n":"\uD83D"}\n', 'utf16le'));
    expect(messages[0]?.value).toEqual(latin1('{"n":"\xff"}'));
  });

  test.each([gzipSync, zstdCompressSync])('padding between parts hides nothing (%#)', async (pack) => {
    expect(texts(await read(Buffer.concat([pack(`${a}\n`), Buffer.alloc(9), pack(b), Buffer.alloc(9)])))).toEqual([
      a,
      b,
    ]);
  });

  test('a zstd file that is cut off says so', async () => {
    const messages = await read(Buffer.concat([zstdCompressSync(`${a}\n`), zstdCompressSync(b).subarray(0, -3)]));
    expect(events(messages)).toEqual([{ id: 'a' }, expect.stringContaining('the zstd data is cut off')]);
  });

  test.each(['x', ' ', '\0'])('an endless flood of %j is refused', async (filler) => {
    const part = gzipSync(Buffer.alloc(2 ** 22, filler));
    async function* flood() {
      yield gzipSync(`${a}\n`);
      for (;;) yield part;
    }
    await expect(collect(readRecording(flood()))).rejects.toMatchObject({ code: 'RECORDING_ENDLESS' });
  });
});

describe('dumps of Kafka', () => {
  test('kcat keeps position, headers, tombstones and binary bytes', async () => {
    const start = '{"topic":"t","partition":2,"offset":9007199254740993,"tstype":"create","ts":7,"broker":1';
    const messages = await read(
      latin1(
        `${start},"headers":["h","1","h","2"],"key":"\xff\\u0000","payload":null}\n` +
          '% Reached end of topic t [2] at offset 9\n' +
          `${start},"key":null,"payload":{"n":9007199254740993}}\n{"topic":"t"}\n`,
      ),
    );
    expect(messages[0]).toEqual({
      value: null,
      key: Buffer.of(255, 0),
      headers: { h: [latin1('1'), latin1('2')] },
      timestampMs: 7,
      position: { file: 'in', line: 1, topic: 't', partition: 2, offset: '9007199254740993' },
    });
    expect(texts(messages)[1]).toBe('{"n":9007199254740993}');
    expect(messages[2]?.unreadable).toContain('not a message of kcat -J');
  });

  const [value, key] = [latin1(a), latin1('k')];
  test.each([
    [`k\t${a}`, { value, key }],
    [`user:7\t${a}`, { value, key: latin1('user:7') }],
    ['k\tnull', { value: null, key }],
    [`null\t${a}`, { value, key: null }],
    [`A-1-${a}`, { value, key: latin1('A-1') }],
    [`k:{"a":{"b":1}}`, { value: latin1('{"a":{"b":1}}'), key }],
    [`CreateTime:5 | k | ${a}`, { value, key, timestampMs: 5 }],
    [`LogAppendTime:5\t${a}`, { value, timestampMs: 5 }],
    [`NO_TIMESTAMP\tNO_HEADERS\tk\t${a}`, { value, key }],
    [`ce_id:1,x:a,b\t${a}`, { value, headers: { ce_id: latin1('1'), x: latin1('a,b') } }],
    [
      `CreateTime:5\tPartition:0\tOffset:12\th:1\tk\t${a}`,
      {
        value,
        key,
        timestampMs: 5,
        headers: { h: latin1('1') },
        position: { file: 'in', line: 1, partition: 0, offset: '12' },
      },
    ],
  ])('the console consumer line %j', async (line, message) => {
    const messages = await read(`${line}\nProcessed a total of 1 messages\n`);
    expect(messages).toEqual([{ position: { file: 'in', line: 1 }, ...message }]);
  });
});

describe('the file as a whole', () => {
  test.each([
    ['Dear reader,\nthis is prose, and no more.\nBye\n', 'starts with "Dear reader'],
    ['<?xml version="1.0"?>\n<log/>\n', 'XML'],
    ['PK\x03\x04\0\0', 'ZIP'],
    ['\x7fELF\x02\x01\x01\0\0', 'binary data'],
    ["{'id': 1}\n{'id': 2}\n", 'holds no events'],
    ['{"id": oops}\n'.repeat(20_000), 'among its first 10000. Line 1'],
  ])('with nothing usable is one error (%#)', async (content, cause) => {
    const first = readRecording(new PassThrough().end(content)).next();
    await expect(first).rejects.toMatchObject({ code: 'RECORDING_UNUSABLE', message: expect.stringContaining(cause) });
  });

  test("the app's decoder says what is usable, and why not", async () => {
    const isUsable = ({ value }: { value: Buffer | null }) => {
      if (String(value) !== b) throw new Error('It has no type.');
      return true;
    };
    await expect(read(`${a}\n`, { isUsable })).rejects.toThrow('in has no usable event. Line 1: It has no type.');
    expect(texts(await read(`${a}\n${b}\n`, { isUsable }, [3]))).toEqual([a, b]);
  });

  test.each(['', '\uFEFF', '\n\n', '[]', 'id,type,key\n', 'Processed a total of 0 messages\n'])(
    '%j has no messages',
    async (content) => expect(await read(content)).toEqual([]),
  );

  test('a file that breaks off before its first event says so', async () => {
    await expect(read(gzipSync('type,key\nt,k\n', { level: 0 }).subarray(0, 18))).rejects.toThrow(
      'gzip data is cut off',
    );
  });

  test('a format overrules the content', async () => {
    const line = '{"topic":"t","partition":0,"offset":1,"payload":"x"}';
    expect(texts(await read(line, { format: 'jsonl' }))).toEqual([line]);
  });

  test('a missing file and a folder are named', async () => {
    await expect(readFile('nowhere.jsonl')).rejects.toThrow('nowhere.jsonl does not exist');
    await expect(readFile(import.meta.dirname)).rejects.toThrow('is a folder');
  });

  test('a pipe gives its first line before it ends, and is closed when the reader stops', async () => {
    const pipe = new PassThrough();
    pipe.write(`${a}\n`);
    const batches = readRecording(pipe);
    expect(texts((await batches.next()).value)).toEqual([a]);
    await batches.return(undefined);
    expect(pipe.destroyed).toBe(true);
  });
});

const data = process.env.STATEROOM_TEST_DATA;
describe.skipIf(!data)('public data', () => {
  test.each([
    ['cloudevents/1-binary-placeholder.json', 1],
    ['cloudevents/2-xml-data.json', 1],
    ['cloudevents/3-json-object.json', 1],
    ['cloudevents/4-json-number.json', 1],
    ['cloudevents/5-json-string.json', 1],
    ['cloudevents/6-base64.json', 1],
    ['cloudevents/7-batch.json', 2],
    ['cloudevents/8-batch-empty.json', 0],
    ['debezium/debezium-data-schema-exclude.txt', 16],
  ])('%s has %i messages', async (file, count) => {
    const all = events(await readFile(`${data}/${file}`));
    expect(all.map((event) => 'source' in event)).toEqual(Array(count).fill(true));
  });

  test('the fines log has 561,470 messages, and its progress ends at its size', async () => {
    const path = `${data}/fines/events.jsonl.gz`;
    let count = 0;
    let progress: unknown;
    for await (const batch of readRecording(path, { onProgress: (...both) => (progress = both) }))
      count += batch.length;
    expect(count).toBe(561_470);
    expect(progress).toEqual([statSync(path).size, statSync(path).size]);
  });

  test('the XML original of the fines log is refused', async () => {
    await expect(readFile(`${data}/fines/original.xes.gz`)).rejects.toThrow('it is XML');
  });
});
