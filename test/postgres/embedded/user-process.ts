// A process that uses the embedded server: prints its URL, and stops when its input ends. It survives Ctrl-C, as a
// draining worker does.
import type { Logger } from '../../../src/model/logger.ts';
import { startEmbeddedPostgres } from '../../../src/postgres/embedded/start-embedded-postgres.ts';

const quiet = () => {};
const logger = { info: quiet, warn: quiet, error: quiet } as unknown as Logger;

process.on('SIGINT', () => console.log('draining'));
try {
  const server = await startEmbeddedPostgres({ folder: process.argv[2]!, logger });
  console.log(server.url);
  process.stdin.resume().on('end', () => void server.stop());
} catch (error) {
  console.log(`${(error as { code: string }).code}: ${(error as Error).message}`);
}
