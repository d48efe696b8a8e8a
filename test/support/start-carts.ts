import { randomUUID } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { type App, startEngine } from '../../src/index.ts';
import { gate, shop } from './carts.ts';
import { createDatabase } from './database.ts';
import { silentLogger } from './silent-logger.ts';

export function cloudEvent(type: string, subject: string | number, data: unknown = {}) {
  return { source: 'test', id: randomUUID(), type, subject: String(subject), data };
}

/** The public engine on the carts model, in a new database. */
export async function startCarts(app: App = shop) {
  const database = await createDatabase();
  const start = async () => {
    const engine = await startEngine(app, { databaseUrl: database.url, logger: silentLogger });
    onTestFinished(() => {
      gate.open.resolve();
      return engine.stop();
    });
    return engine;
  };
  return { database, engine: await start(), start };
}
