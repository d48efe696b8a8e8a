const integer = /^(0|-?[1-9]\d*)$/;
const decimal = /^([+-]?)(\d*)(?:\.(\d*))?$/;

function textOf(value: unknown): string | undefined {
  const isNumeric = typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
  return isNumeric ? String(value) : undefined;
}

export function predictInteger(value: unknown, bits: number): string | undefined {
  if (Number.isSafeInteger(value)) {
    return (value as number) >= -(2 ** (bits - 1)) && (value as number) < 2 ** (bits - 1) ? String(value) : undefined;
  }
  const text = typeof value === 'number' ? undefined : textOf(value);
  if (text === undefined || !/^[+-]?\d{1,30}$/.test(text)) return undefined;
  if (text.length < 5 && integer.test(text)) return text;
  const whole = BigInt(text);
  return BigInt.asIntN(bits, whole) === whole ? String(whole) : undefined;
}

/** Rounds half away from zero, in decimal, as `numeric` does. Without a scale it keeps the digits that it is given. */
export function predictNumeric(
  value: unknown,
  precision: number | undefined,
  scale: number | undefined,
): string | undefined {
  const [, sign, whole = '', fraction = ''] = decimal.exec(textOf(value) ?? '') ?? [];
  const places = scale ?? fraction.length;
  if (whole.length + fraction.length === 0 || whole.length + fraction.length > 1_000 || places < 0) return undefined;
  let digits = whole + fraction.slice(0, places).padEnd(places, '0');
  if (fraction.charAt(places) >= '5') digits = String(BigInt(digits) + 1n);
  if (digits.startsWith('0')) digits = digits.replace(/^0+/, '');
  if (precision !== undefined && digits.length > precision) return undefined;
  const padded = digits.padStart(places + 1, '0');
  const text = places === 0 ? padded : `${padded.slice(0, -places)}.${padded.slice(-places)}`;
  return sign === '-' && digits !== '' ? `-${text}` : text;
}

/**
 * A decimal of at most `digits` significant digits (6 for `real`, 15 for `double precision`) survives the trip, and is
 * printed the same by JavaScript and PostgreSQL where neither uses an exponent.
 */
export function predictFloat(value: unknown, digits: number): string | undefined {
  if (typeof value !== 'number') return undefined;
  if (value === 0) return '0';
  const size = Math.abs(value);
  return size >= 1e-4 && size < 10 ** digits && Number(value.toPrecision(digits)) === value ? String(value) : undefined;
}

export function compareIntegers(a: string, b: string): number {
  const negative = a.charCodeAt(0) === 45;
  if (negative !== (b.charCodeAt(0) === 45)) return negative ? -1 : 1;
  const order = a.length - b.length || compareText(a, b);
  return negative ? -order : order;
}

export function compareNumbers(a: string, b: string): number {
  return Number(a) - Number(b) || compareText(a, b);
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
