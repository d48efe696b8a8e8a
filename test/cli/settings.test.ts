import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { misspeltVariables, readSettings } from '../../src/cli/settings/read-settings.ts';
import { type SettingName, settingTable, variableOf } from '../../src/cli/settings/setting-table.ts';
import { freePort } from '../support/free-port.ts';
import { finesApp, runCli } from '../support/run-cli.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

const root = join(import.meta.dirname, '../..');
const names = Object.keys(settingTable) as SettingName[];

function read(content: string | Buffer, env = {}, flags = {}) {
  const settings = join(temporaryFolder(), 'a.env');
  writeFileSync(settings, content);
  return readSettings(names, { settings, ...flags }, env);
}

test('a flag beats the environment, which beats the file, which beats the default', () => {
  const file = 'HTTP_PORT=1\nKAFKA_GROUP_ID=file\nKAFKA_TOPICS= a, b,\nPARTITIONED=yes';
  expect(read(file, { HTTP_PORT: '2', KAFKA_GROUP_ID: 'env', KAFKA_TOPICS: '' }, { httpPort: '3' })).toMatchObject({
    httpPort: 3,
    kafkaGroupId: 'env',
    kafkaTopics: ['a', 'b'],
    partitioned: true,
    logLevel: 'info',
  });
});

test('lists every problem with its place, and shows no secret', () => {
  const file = 'HTTP_PORT=80x\nHTTP_PROT=1\nhunter1\nHTTP_TOKEN="hunter2\nKAFKA_SASL_USERNAME=me\nHTTP_PORT=81';
  expect(() => read(file, { DATABASE_URL: 'mysql://me:hunter3@db/x' })).toThrow(
    expect.objectContaining({
      message: expect.toSatisfy(
        (message: string) =>
          !message.includes('hunter') &&
          [
            'a.env:1 is "80x". It must be a whole number',
            'a.env:2: there is no setting HTTP_PROT. Did you mean HTTP_PORT?',
            'a.env:3 is not of the form NAME=value',
            'a.env:4: put the value of HTTP_TOKEN in one pair',
            'KAFKA_SASL_USERNAME needs KAFKA_SASL_MECHANISM',
            'a.env:6 sets HTTP_PORT again',
            'DATABASE_URL in the environment is not valid',
          ].every((problem) => message.includes(problem)),
      ),
    }),
  );
});

test('a variable that is one slip from a setting gets a warning, without its value', async () => {
  const slips = { KAFKA_BROKER: 'a', HTTP_TOKNE: 'a', KAFKA_SSSL: 'a', DATABASE_URI: 'a' };
  const others = { KAFKA_PORT: 'a', KAFKA_URL: 'a', HTTP_PROXY: 'a', HTTP_HOST: 'a', HTTP_PORT: '1', HTTP_PORTS: '1' };
  expect(misspeltVariables(names, { ...slips, ...others }).map(({ meant }) => meant)).toEqual([
    'KAFKA_BROKERS',
    'HTTP_TOKEN',
    'KAFKA_SSL',
    'DATABASE_URL',
  ]);

  const { stderr } = await runCli(['replay', '-', '--app', 'missing.ts'], { env: { DATABSE_URL: 'hunter2' } });
  expect(stderr).toMatch(/settings.misspelt.*has DATABSE_URL.*Did you mean DATABASE_URL\?/);
  expect(stderr).not.toContain('hunter2');
});

const text = '# A note\nexport HTTP_TOKEN = a#b$c # why\n\nKAFKA_GROUP_ID="caffè # 1"\n';

test.each([
  ['plain', text],
  ['by Notepad', `\ufeff${text.replaceAll('\n', '\r\n')}`],
  ['by PowerShell', Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['as big-endian UTF-16', Buffer.from(text, 'utf16le').swap16()],
])('reads a file saved %s', (_how, content) => {
  expect(read(content)).toMatchObject({ httpToken: 'a#b$c', kafkaGroupId: 'caffè # 1' });
});

test('refuses a value in a code page', () => {
  expect(() => read(Buffer.from(text, 'latin1'))).toThrow(/a\.env:4: the value of KAFKA_GROUP_ID is not UTF-8/);
});

test('the samples are valid, and the full one and the docs name every setting', () => {
  for (const sample of readdirSync(join(root, 'config')).filter((name) => name.endsWith('.env'))) {
    expect(() => readSettings(names, { settings: join(root, 'config', sample) }, {})).not.toThrow();
  }
  for (const path of ['config/stateroom.env', 'docs/settings.md']) {
    const words = readFileSync(join(root, path), 'utf8').split(/\W/);
    expect(
      names.map(variableOf).filter((variable) => !words.includes(variable)),
      path,
    ).toEqual([]);
  }
});

test('a command checks only the settings that it reads, and never prints a password', async () => {
  const url = `postgresql://me:Hunter-22@127.0.0.1:${await freePort()}/x`;
  const refused = await runCli(['replay', '-', '--app', finesApp], {
    env: { DATABASE_URL: url, HTTP_PORT: 'x', LOG_LEVEL: 'debug' },
  });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('PostgreSQL is not available') });
  const mistyped = await runCli(['replay', '-', `--databse-url=${url}`]);
  const invalid = await runCli(['replay', '-', '--database-url', url.slice(1)]);
  expect([mistyped.code, invalid.code]).toEqual([2, 2]);
  expect(refused.stderr + mistyped.stderr + invalid.stderr).not.toContain('Hunter');
});

test.each([
  ['replay', '-', '--encoding', 'klingon'],
  ['replay', '-', '--time-zone', 'Mars'],
  ['publish', '-', '--encoding', 'klingon'],
])('%s %s %s %s is wrong usage, and said before anything starts', async (...args) => {
  expect(await runCli(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(`"${args[3]}" is unknown`) });
});

test('a broker on a port that cannot exist is refused, since a worker would wait for it for ever', () => {
  const read = (port: number) => readSettings(['kafkaBrokers'], {}, { KAFKA_BROKERS: `127.0.0.1:${port}` });
  expect(read(65_535).kafkaBrokers).toEqual(['127.0.0.1:65535']);
  for (const port of [0, 65_536]) expect(() => read(port)).toThrow('KAFKA_BROKERS in the environment');
});
