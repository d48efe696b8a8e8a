/** PostgreSQL rounds a time away from this moment. */
const year2000Ms = Date.UTC(2000, 0, 1);
const year1Ms = Date.parse('0001-01-01T00:00:00Z');
const year9999Ms = Date.UTC(9999, 11, 31);
const utcText = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,3})?(Z|\+00)$/;

/** `zone` is what follows the time: "+00" for `timestamptz`, and nothing for `timestamp`, which we fill with UTC. */
export function predictTimestamp(value: unknown, precision: number, zone: string): string | undefined {
  let ms = value instanceof Date ? value.getTime() : parseUtc(value, zone);
  if (!(ms >= year1Ms && ms < year9999Ms)) return undefined;
  if (precision < 3) {
    const unit = 10 ** (3 - precision);
    ms = year2000Ms + Math.sign(ms - year2000Ms) * Math.round(Math.abs(ms - year2000Ms) / unit) * unit;
  }
  const iso = new Date(ms).toISOString();
  const fraction = ms % 1_000 === 0 ? '' : iso.slice(19, 23).replace(/0+$/, '');
  // Joined, because a concatenation would stay in memory as a tree of its pieces.
  return [iso.slice(0, 10), ' ', iso.slice(11, 19), fraction, zone].join('');
}

function parseUtc(value: unknown, zone: string): number {
  if (typeof value !== 'string') return Number.NaN;
  const text = zone === '' && !value.endsWith('Z') ? `${value}Z` : value;
  return utcText.test(text) && predictDate(text.slice(0, 10))
    ? Date.parse(text.replace(' ', 'T').replace('+00', 'Z'))
    : Number.NaN;
}

export function predictDate(value: unknown): string | undefined {
  if (value instanceof Date) return predictTimestamp(value, 3, '')?.slice(0, 10);
  if (typeof value !== 'string' || !/^(?!0000)\d{4}-\d\d-\d\d$/.test(value)) return undefined;
  return new Date(value).getUTCDate() === Number(value.slice(8)) ? value : undefined;
}

export function predictTime(value: unknown): string | undefined {
  return typeof value === 'string' && /^([01]\d|2[0-3]):[0-5]\d:[0-5]\d$/.test(value) ? value : undefined;
}
