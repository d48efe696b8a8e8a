import { StateroomError } from '../model/errors.ts';
import type { Connection } from './connection.ts';

/** By the setting's text, since the schema may not exist yet. */
const reachesOwnSchemaSql = `
  select format('%I', current_user) as role, current_user = 'stateroom' as "isNamesake"
  from unnest(string_to_array(current_setting('search_path'), ',')) entry
  where replace(btrim(entry, ' "'), '$user', current_user) = 'stateroom'`;

/**
 * Refuses a session that would look for the app's tables in Stateroom's schema, as any does whose role has that name.
 * There, migrations would create their tables among ours, and ours would hide an app's `event` or `request`.
 */
export async function requireSearchPath(connection: Connection): Promise<void> {
  const [found] = await connection.rows<{ role: string; isNamesake: boolean }>(reachesOwnSchemaSql);
  if (!found) return;
  const why = found.isNamesake ? " (PostgreSQL puts the schema of a role's own name first)" : '';
  throw new StateroomError(
    'SCHEMA_IN_SEARCH_PATH',
    `The search_path of the role ${found.role} has the schema "stateroom"${why}, so your tables would be mixed up with ` +
      `Stateroom's own. Connect as another role, or leave that schema out: alter role ${found.role} set search_path = public`,
  );
}
