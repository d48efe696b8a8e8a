import { checkKey, decodeMessage, identityOf, identityOfPosition, timeOf } from '../../decoding/read-event.ts';
import { type App, aggregatesOf } from '../../model/app.ts';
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
  const aggregates = new Map(
    aggregatesOf(app).flatMap(({ name, handlers }) => handlers.map(({ type }) => [type, name] as const)),
  );
  return (message) => {
    const seen: Glance = { timeMs: message.timestampMs };
    try {
      const event = decodeMessage(app, message);
      if (!event) return seen;
      seen.id = (identityOf(event) ?? identityOfPosition(message))?.id;
      if (event.time != null) seen.timeMs = timeOf(event, 0).getTime();
      const aggregate = aggregates.get(event.type);
      if (aggregate) seen.lane = addressId({ aggregate, key: printKey(checkKey(event.key)) });
    } catch {
      // The engine will reject it, and say why.
    }
    return seen;
  };
}
