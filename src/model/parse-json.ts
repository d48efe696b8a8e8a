import { isUtf8 } from 'node:buffer';
import { messageOf, Rejection } from './errors.ts';

const longNumber = /(?:^|[:,[])\s*-?\d{16}/;

/** JSON.parse, but an integer that a number cannot hold becomes a bigint, and bytes that are not UTF-8 are refused. */
export function parseJson(bytes: Buffer): unknown {
  const text = bytes.toString('utf8');
  if (text.includes('\ufffd') && !isUtf8(bytes))
    throw new Rejection(
      'UNREADABLE',
      'The message is not valid UTF-8. For a file in another encoding, give --encoding.',
    );
  const json = text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  try {
    return longNumber.test(json) ? JSON.parse(json, keepIntegers) : JSON.parse(json);
  } catch (error) {
    // V8 quotes the text around the fault, and a reason must be fit for a log.
    const said = messageOf(error);
    const cause = said.endsWith('is not valid JSON') ? 'Unexpected character' : said;
    throw new Rejection('UNREADABLE', `The message is not JSON: ${cause}.`);
  }
}

/** JSON.stringify that writes a bigint as the integer that `parseJson` reads back. */
export function printJson(value: unknown): string {
  const { rawJSON } = JSON as unknown as { rawJSON(text: string): unknown };
  try {
    return JSON.stringify(value);
  } catch {
    return JSON.stringify(value, (_name, item) => (typeof item === 'bigint' ? rawJSON(String(item)) : item));
  }
}

function keepIntegers(_name: string, value: unknown, context?: { source?: string }): unknown {
  const rounded = typeof value === 'number' && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? '');
  return rounded ? BigInt(context!.source!) : value;
}
