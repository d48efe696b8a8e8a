import type { CommandDefinition, CommandGroup } from '../command.ts';
import type { SettingName } from '../settings/setting-table.ts';
import { deadLetters } from './dead-letters.ts';
import { diff } from './diff.ts';
import { history } from './history.ts';
import { init } from './init.ts';
import { publish } from './publish.ts';
import { record } from './record.ts';
import { replay } from './replay.ts';
import { run } from './run.ts';
import { verify } from './verify.ts';

/** In the order of `--help`. */
export const commands: readonly (CommandDefinition<SettingName> | CommandGroup)[] = [
  init,
  run,
  replay,
  publish,
  record,
  deadLetters,
  diff,
  verify,
  history,
];
