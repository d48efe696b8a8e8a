import { checkKey, decodeMessage, identityOf, identityOfPosition, timeOf } from '../../decoding/read-event.ts';
import { type App, handlersOf } from '../../model/app.ts';
import { addressId, printKey } from '../../model/key.ts';
import type { Message } from '../../model/message.ts';

/** What `--until` and `--speed` need to know of a message. What cannot be read is left out. */
export interface Glance {
  id?: string | undefined;
  /** The `addressId` of its aggregate, if it has a handler. */
  lane?: string;
  timeMs?: number | undefined;
}

export function glanceFor(app: App): (message: Message) => Glance {
  const handlers = handlersOf(app);
  return (message) => {
    const seen: Glance = { timeMs: message.timestampMs };
    try {
      const event = decodeMessage(app, message);
      if (!event) return seen;
      seen.id = (identityOf(event) ?? identityOfPosition(message))?.id;
      if (event.time != null) seen.timeMs = timeOf(event, 0).getTime();
      const aggregate = handlers.get(event.type)?.aggregate;
      if (aggregate) seen.lane = addressId({ aggregate, key: printKey(checkKey(event.key)) });
    } catch {
      // The engine will reject it, and say why.
    }
    return seen;
  };
}
