import type { Command } from 'commander';
import { flagOf, type SettingName, settingOf, variableOf } from './setting-table.ts';

export const defaultSettingsFile: string = 'stateroom.env';

/** The flags carry only text. `readSettings` checks it, with that of the other sources. */
export function addSettingFlags(command: Command, names: readonly SettingName[]): void {
  command.optionsGroup('Settings (a flag, else the variable, else the file):');
  command.option('--settings <file>', `a file of NAME=value lines (default: ${defaultSettingsFile}, if it exists)`);
  for (const name of new Set([...names, 'logLevel'] as const)) {
    const { type, description, default: fallback } = settingOf(name);
    const flag = type.placeholder ? `${flagOf(name)} <${type.placeholder}>` : flagOf(name);
    command.option(flag, `${description} (${variableOf(name)}${fallback ? `, default: ${fallback}` : ''})`);
  }
}
