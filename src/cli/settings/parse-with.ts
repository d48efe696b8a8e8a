import { InvalidArgumentError } from 'commander';
import type { SettingType } from './setting-types.ts';

/** Checks a command's own flag as a setting of that type would be. */
export function parseWith<Value>(type: SettingType<Value>): (text: string) => Value {
  return (text) => {
    const value = type.parse(text);
    if (value === undefined) throw new InvalidArgumentError(`It must be ${type.expected}.`);
    return value;
  };
}
