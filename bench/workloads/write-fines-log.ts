import { writeFile } from 'node:fs/promises';
import { generateFines } from '../../examples/fines/generate.ts';
import { readRecording } from '../../src/recordings/read-recording.ts';

/** As in the published log. */
const eventsPerFine = 3.73;

/** Writes about `events` events, as the whole lives of some fines, so that a short log has the mix of a long one. */
export async function writeFinesLog(file: string, events: number, source: string | undefined): Promise<number> {
  const lines = source
    ? await sample(source, events)
    : Array.from(generateFines({ fines: Math.ceil(events / eventsPerFine) }), (event) => JSON.stringify(event));
  await writeFile(file, lines.join('\n'));
  return lines.length;
}

async function sample(source: string, events: number): Promise<string[]> {
  const all: string[] = [];
  for await (const batch of readRecording(source)) for (const { value } of batch) all.push(String(value));
  const share = Math.min(1, events / all.length);
  const chosen = new Map<string, boolean>();
  return all.filter((line) => {
    const { subject } = JSON.parse(line);
    const { size } = chosen;
    if (!chosen.has(subject)) chosen.set(subject, Math.ceil((size + 1) * share) > Math.ceil(size * share));
    return chosen.get(subject);
  });
}
