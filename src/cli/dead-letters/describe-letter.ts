import { isUtf8 } from 'node:buffer';
import type { DeadLetter } from '../../model/dead-letter.ts';
import { addressOfId } from '../../model/key.ts';
import type { Message } from '../../model/message.ts';

/** Bytes in JSON: as text where they are UTF-8. */
export type Bytes = string | { readonly base64: string } | null;

/** A dead letter as `--json` prints it, but for its message. */
export function describeLetter(letter: DeadLetter): object {
  const { id, outcome, reason, identity, type, address, holds, message, receivedAtMs, attempts } = letter;
  return {
    id,
    outcome,
    reason,
    event: { ...identity, type: type ?? null },
    aggregate: address?.aggregate ?? null,
    key: address?.key ?? null,
    holds: holds.map(addressOfId),
    position: message.position,
    receivedAt: new Date(receivedAtMs).toISOString(),
    attempts,
  };
}

export function describeMessage({ key, headers = {}, value, timestampMs }: Message): {
  key: Bytes;
  headers: Record<string, Bytes | Bytes[]>;
  timestampMs: number | null;
  value: Bytes;
} {
  const described = Object.entries(headers).map(([name, header]) => [
    name,
    Buffer.isBuffer(header) ? describeBytes(header) : header.map(describeBytes),
  ]);
  return {
    key: describeBytes(key),
    headers: Object.fromEntries(described),
    timestampMs: timestampMs ?? null,
    value: describeBytes(value),
  };
}

function describeBytes(bytes: Buffer | null | undefined): Bytes {
  if (!bytes) return null;
  return isUtf8(bytes) ? bytes.toString() : { base64: bytes.toString('base64') };
}
