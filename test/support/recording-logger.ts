import { pino } from 'pino';

export type LogLine = Record<string, unknown> & { name: string; level: number; msg: string };

/** A logger whose lines a test can read. */
export function recordingLogger(level = 'info') {
  const lines: LogLine[] = [];
  const logger = pino({ level }, { write: (line) => void lines.push(JSON.parse(line)) });
  return { logger, lines, named: (name: string) => lines.filter((line) => line.name === name) };
}
