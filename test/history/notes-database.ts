import { join } from 'node:path';
import { createDatabase } from '../support/database.ts';
import { runCli } from '../support/run-cli.ts';
import { tables } from './fixtures/notes.ts';

/** The tables of the notes app, with `stateroom history note ...` as text and as JSON. */
export async function notesDatabase(moreSql = '') {
  const database = await createDatabase();
  await database.query(`${tables}; ${moreSql}`);
  const app = join(import.meta.dirname, 'fixtures/notes.ts');
  const cli = (...args: string[]) =>
    runCli(['history', 'note', ...args, '--app', app], { env: { DATABASE_URL: database.url } });
  const history = async (...args: string[]) => {
    const { code, stdout, stderr } = await cli(...args, '--json');
    if (code !== 0) throw new Error(stderr);
    return JSON.parse(stdout);
  };
  return { ...database, cli, history };
}
