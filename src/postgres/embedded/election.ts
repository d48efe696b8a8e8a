import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readlinkSync, rmSync, symlinkSync } from 'node:fs';
import type { Server } from 'node:net';
import { isListening } from './connect-if-listening.ts';

// One keeper per folder, without a file lock, which Node lacks. A keeper's term is a link `keeper-N` to its socket.
// The highest N counts and is never removed. Only one candidate can create N + 1, and tries only once N is dead.

export function termName(term: number): string {
  return `keeper-${term}`;
}

export function latestTerm(home: string): number {
  return Math.max(0, ...terms(home));
}

function terms(home: string): number[] {
  return readdirSync(home).flatMap((name) => (/^keeper-\d+$/.test(name) ? [Number(name.split('-')[1])] : []));
}

/** Makes `listener` the keeper's socket of the working directory, unless another keeper lives. */
export async function standForElection(listener: Server): Promise<boolean> {
  const socket = `${randomBytes(6).toString('hex')}.sock`;
  await once(listener.listen(socket), 'listening');
  for (;;) {
    const latest = latestTerm('.');
    if (await isListening(termName(latest))) return false;
    try {
      symlinkSync(socket, termName(latest + 1));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') continue;
      throw error;
    }
    // A candidate that was paused may have taken a term that a later keeper had already cleared away.
    if (latestTerm('.') !== latest + 1) continue;
    for (const term of terms('.')) if (term <= latest) clear(termName(term), socket);
    return true;
  }
}

function clear(link: string, ownSocket: string): void {
  const socket = readlinkSync(link);
  if (socket !== ownSocket && /^\w+\.sock$/.test(socket)) rmSync(socket, { force: true });
  rmSync(link, { force: true });
}
