import type { App } from '../model/app.ts';
import { type Runtime, type RuntimeOptions, startRuntime } from '../runtime/start-runtime.ts';
import type { CommandContext } from './command.ts';
import { withDatabase } from './with-database.ts';

/** Calls `work` with a running engine that owns the settings' database, and then drains and stops it. */
export function withRuntime<Result>(
  context: Pick<CommandContext<'databaseUrl'>, 'settings' | 'logger'>,
  app: App,
  options: Omit<RuntimeOptions, 'databaseUrl' | 'logger'>,
  work: (runtime: Runtime) => Promise<Result>,
): Promise<Result> {
  return withDatabase(context, async (databaseUrl) => {
    const runtime = await startRuntime(app, { ...options, databaseUrl, logger: context.logger });
    try {
      return await work(runtime);
    } finally {
      await runtime.stop();
    }
  });
}
