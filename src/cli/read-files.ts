import { checkKey, decodeMessage, identityOf, timeOf, typeOf } from '../../decoding/read-event.ts';
import { type App, aggregatesOf } from '../../model/app.ts';
import type { Message } from '../../model/message.ts';

/** Whether a message is an event at all, whatever its handler will say of it. Throws the reason when it is not. */
export function usableBy(app: App): (message: Message) => boolean {
  const handled = new Set(aggregatesOf(app).flatMap(({ handlers }) => handlers.map(({ type }) => type)));
  return (message) => {
    const event = decodeMessage(app, message);
    if (!event || !handled.has(typeOf(event))) return true;
    identityOf(event);
    checkKey(event.key);
    timeOf(event, 0);
    return true;
  };
}
