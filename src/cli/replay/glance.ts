import { checkKey, decodeMessage, identityOf, identityOfPosition, timeOf } from '../../decoding/read-event.ts';
import type { App } from '../../model/app.ts';
import { printKey } from '../../model/key.ts';
import type { Message } from '../../model/message.ts';

/** What `--until` and `--speed` need to know of a message. What cannot be read is left out. */
export interface Glance {
  id?: string | undefined;
  key?: string;
  timeMs?: number | undefined;
}

export function glance(app: App, message: Message): Glance {
  const seen: Glance = { timeMs: message.timestampMs };
  try {
    const event = decodeMessage(app, message);
    if (!event) return seen;
    seen.id = (identityOf(event) ?? identityOfPosition(message))?.id;
    if (event.time != null) seen.timeMs = timeOf(event, 0).getTime();
    seen.key = printKey(checkKey(event.key));
  } catch {
    // The engine will reject it, and say why.
  }
  return seen;
}
