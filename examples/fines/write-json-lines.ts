import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

const chunkLength = 64 * 1024;

/** Writes at the pace of `output`, and stops quietly when its reader goes away, as `head` does. */
export async function writeJsonLines(values: Iterable<unknown>, output: Writable): Promise<void> {
  try {
    await pipeline(chunks(values), output);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EPIPE') throw error;
  }
}

function* chunks(values: Iterable<unknown>): Generator<string> {
  let chunk = '';
  for (const value of values) {
    chunk += `${JSON.stringify(value)}\n`;
    if (chunk.length < chunkLength) continue;
    yield chunk;
    chunk = '';
  }
  yield chunk;
}
