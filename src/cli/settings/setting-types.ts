import { readFileSync } from 'node:fs';

/** How a setting's text becomes its value. */
export interface SettingType<Value> {
  /** Stands for the value in `--help`. */
  readonly placeholder: string;
  /** Completes "It must be". */
  readonly expected: string;
  /** Undefined for text that is not valid. */
  parse(text: string): Value | undefined;
}

export function text(placeholder: string): SettingType<string> {
  return { placeholder, expected: 'text', parse: (value) => value };
}

export function matching(placeholder: string, pattern: RegExp, expected: string): SettingType<string> {
  return { placeholder, expected, parse: (value) => (pattern.test(value) ? value : undefined) };
}

export function wholeNumber(min: number, max: number = Number.MAX_SAFE_INTEGER): SettingType<number> {
  return {
    placeholder: 'number',
    expected: `a whole number from ${min}${max < Number.MAX_SAFE_INTEGER ? ` to ${max}` : ''}`,
    parse: (value) => (/^\d+$/.test(value) && Number(value) >= min && Number(value) <= max ? Number(value) : undefined),
  };
}

export function oneOf<const Choice extends string>(...choices: Choice[]): SettingType<Choice> {
  return {
    placeholder: 'name',
    expected: `one of ${choices.join(', ')}`,
    parse: (value) => choices.find((choice) => choice.toLowerCase() === value.toLowerCase()),
  };
}

export function listOf<Item>(item: SettingType<Item>): SettingType<Item[]> {
  return {
    placeholder: `${item.placeholder},...`,
    expected: `a list with commas, each item ${item.expected}`,
    parse: (value) => {
      const texts = new Set(value.split(',').flatMap((part) => part.trim() || []));
      const items = [...texts].map(item.parse);
      return items.length > 0 && items.every((parsed) => parsed !== undefined) ? items : undefined;
    },
  };
}

/** Its flag takes no value. */
export const yesOrNo: SettingType<boolean> = {
  placeholder: '',
  expected: 'true or false',
  parse: (value) => (/^(true|yes|on|1)$/i.test(value) ? true : /^(false|no|off|0)$/i.test(value) ? false : undefined),
};

/** The content of a PEM file. */
export const pemFile: SettingType<string> = {
  placeholder: 'file',
  expected: 'the path of a readable PEM file',
  parse: (path) => {
    try {
      const content = readFileSync(path, 'utf8');
      return content.includes('-----BEGIN ') ? content : undefined;
    } catch {
      return undefined;
    }
  },
};
