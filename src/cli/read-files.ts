import { checkKey, decodeMessage, identityOf, timeOf, typeOf } from '../decoding/read-event.ts';
import { type App, handlersOf, limitsOf } from '../model/app.ts';
import type { Message } from '../model/message.ts';
import { readRecording } from '../recordings/read-recording.ts';
import type { CommandContext } from './command.ts';
import type { RecordingFlags } from './recording-flags.ts';

/** The messages of the files that a command names, in order. `progress` counts the bytes of all of them, as stored. */
export async function* readFiles(
  { args, io, options }: Pick<CommandContext<never, RecordingFlags>, 'args' | 'io' | 'options'>,
  app: App | undefined,
  progress: { readBytes: number } = { readBytes: 0 },
): AsyncGenerator<Message[]> {
  const ofApp = app && { maxEventBytes: limitsOf(app).maxEventBytes, isUsable: usableBy(app) };
  for (const file of args) {
    const earlierBytes = progress.readBytes;
    const onProgress = (readBytes: number): void => {
      progress.readBytes = earlierBytes + readBytes;
    };
    yield* readRecording(file === '-' ? io.stdin : file, { ...options, ...ofApp, onProgress });
  }
}

/** Whether a message is an event at all, whatever its handler will say of it. Throws the reason when it is not. */
function usableBy(app: App): (message: Message) => boolean {
  const handlers = handlersOf(app);
  return (message) => {
    const event = decodeMessage(app, message);
    if (!event || !handlers.has(typeOf(event))) return true;
    identityOf(event);
    checkKey(event.key);
    timeOf(event, 0);
    return true;
  };
}
