import { pino } from 'pino';
import type { App } from '../model/app.ts';
import type { CloudEvent } from '../model/event.ts';
import type { Logger } from '../model/logger.ts';
import type { Message } from '../model/message.ts';
import type { EventResult } from '../model/outcome.ts';
import { printJson } from '../model/parse-json.ts';
import { openDatabase } from './open-database.ts';
import { startRuntime } from './start-runtime.ts';

export interface EngineOptions {
  /** Without one, an embedded PostgreSQL keeps its data in `.stateroom/`. */
  readonly databaseUrl?: string | undefined;
  /** A pino logger. Default: JSON lines on standard error, at the level `warn`. */
  readonly logger?: Logger | undefined;
}

export interface Engine extends AsyncDisposable {
  /**
   * Resolves to the event's outcome, once that is durable. It rejects only when the engine stops first; the event may
   * then have been applied or not, and is safe to submit again.
   */
  submit(event: CloudEvent): Promise<EventResult>;
  /** Resolves when the bound on events in flight leaves room. Await it between events, to feed a long stream. */
  ready(): Promise<void>;
  /** Finishes what was submitted, and gives up the database. */
  stop(): Promise<void>;
  /** Resolves when the engine has stopped: to the error that stopped it, or to undefined after `stop`. */
  readonly stopped: Promise<unknown>;
}

/** Takes ownership of the database, loads the app's model from it, and starts to take events. */
export async function startEngine(app: App, options: EngineOptions = {}): Promise<Engine> {
  const logger = options.logger ?? pino({ level: 'warn' }, process.stderr);
  const database = await openDatabase(options.databaseUrl, logger);
  const runtime = await startRuntime(app, { databaseUrl: database.url, logger }).catch(async (error: unknown) => {
    await database.stop();
    throw error;
  });
  const { core } = runtime;
  const stopped = core.stopped.then(async (error) => {
    await runtime.stop();
    await database.stop();
    return error;
  });
  const stop = async (): Promise<void> => void (await Promise.all([runtime.stop(), stopped]));
  return {
    submit: async (event) => core.submit(messageOf(event)),
    ready: () => core.room(),
    stop,
    stopped,
    [Symbol.asyncDispose]: stop,
  };
}

/** An event takes the same path as bytes from any source, so that its dead letter can be redriven. */
function messageOf(event: CloudEvent): Message {
  return { value: Buffer.from(printJson(event) ?? ''), position: { via: 'submit' } };
}
