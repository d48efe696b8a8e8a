// Converts the Road Traffic Fine Management Process log by Massimiliano de Leoni and Felix Mannhardt
// (4TU.ResearchData, doi:10.4121/uuid:270fd440-1057-4fb9-89a9-b699b47990f5) from XES to CloudEvents.
// Usage: node examples/fines/convert-xes.ts LOG.xes.gz > events.jsonl
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { SaxesParser } from 'saxes';
import { type FineEvent, fineEvent } from './fine-event.ts';
import { writeJsonLines } from './write-json-lines.ts';

type Attributes = FineEvent['data'];

/**
 * The log's events by time; those of one time keep the file's order. The XML is streamed, but it lists one fine after
 * the other, so the events are held until its end to be sorted.
 */
export async function convertXes(file: string): Promise<FineEvent[]> {
  const timed: { timeMs: number; event: FineEvent }[] = [];
  const parser = traceParser(file, (trace, events) => {
    for (const [index, attributes] of events.entries()) {
      const event = toEvent(trace, index + 1, attributes);
      if (event) timed.push({ timeMs: Date.parse(event.time), event });
      else parser.fail(`event ${index + 1} of this trace lacks the trace's name, its own name or a valid time.`);
    }
  });
  const bytes = createReadStream(file);
  // A failure of either stream surfaces in the loop.
  const xml = file.endsWith('.gz') ? pipeline(bytes, createGunzip(), () => {}) : bytes;
  for await (const text of xml.setEncoding('utf8')) parser.write(text);
  parser.close();
  return timed.sort((a, b) => a.timeMs - b.timeMs).map(({ event }) => event);
}

function traceParser(fileName: string, onTrace: (trace: Attributes, events: Attributes[]) => void): SaxesParser {
  const parser = new SaxesParser({ fileName, xmlns: false });
  const open: string[] = [];
  let trace: Attributes = {};
  let events: Attributes[] = [];
  parser.on('opentag', ({ name, attributes: { key, value } }) => {
    const parent = open.at(-1);
    open.push(name);
    if (!parent && name !== 'log') parser.fail(`an XES file starts with <log>, not with <${name}>.`);
    else if (name === 'trace') [trace, events] = [{}, []];
    else if (name === 'event') events.push({});
    else if (key === undefined || value === undefined) return;
    else if (parent === 'trace') trace[key] = toValue(name, value);
    else if (parent === 'event') events.at(-1)![key] = toValue(name, value);
  });
  parser.on('closetag', () => {
    if (open.pop() === 'trace') onTrace(trace, events);
  });
  return parser;
}

function toValue(type: string, text: string): Attributes[string] {
  if (type === 'int' || type === 'float') return Number(text);
  return type === 'boolean' ? text === 'true' : text;
}

function toEvent(trace: Attributes, seq: number, attributes: Attributes): FineEvent | undefined {
  const fine = trace['concept:name'];
  const {
    'concept:name': activity,
    'time:timestamp': time,
    'org:resource': resource,
    'lifecycle:transition': _alwaysComplete,
    ...data
  } = attributes;
  if (typeof fine !== 'string' || typeof activity !== 'string') return undefined;
  if (typeof time !== 'string' || Number.isNaN(Date.parse(time))) return undefined;
  if (resource !== undefined) data.resource = resource;
  return fineEvent(fine, seq, { type: activity.toLowerCase().replaceAll(' ', '-'), time, data });
}

if (import.meta.main) {
  try {
    if (process.argv.length !== 3) throw new Error('Usage: convert-xes.ts LOG.xes.gz > events.jsonl');
    await writeJsonLines(await convertXes(process.argv[2]!), process.stdout);
  } catch (error) {
    console.error((error as Error).message);
    process.exitCode = 1;
  }
}
