// An app whose events say what their handler is to emit and schedule. Each box keeps the notes that it got, in order.
import { defineEntity, p } from '@mikro-orm/postgresql';
import { defineAggregate, defineApp, type HandlerContext } from 'stateroom';
import { vi } from 'vitest';
import { z } from 'zod';
import { createDatabase, type TestDatabase } from '../support/database.ts';

export const Box = defineEntity({ name: 'Box', properties: { id: p.text().primary(), notes: p.text() } });

export interface Script {
  note?: string;
  /** Awaits the promise of this name in `gates`. */
  gate?: string;
  send?: [key: string, script: Script][];
  publish?: { topic: string; key?: string; data?: unknown }[];
  schedule?: [name: string, afterMs: number, script: Script][];
  cancel?: string;
  end?: 'reject' | 'throw';
}

export const gates = new Map<string, Promise<unknown>>();
/** While this is set, `end: 'throw'` does. */
export const faults = { isBroken: true };

async function play(script: Script, { emit, timers, reject }: HandlerContext) {
  if (script.gate) await gates.get(script.gate);
  for (const [key, data] of script.send ?? []) emit({ aggregate: boxes, key, type: 'do', data });
  for (const event of script.publish ?? []) emit({ ...event, type: 'told' });
  if (script.cancel) timers.cancel(script.cancel);
  for (const [name, afterMs, data] of script.schedule ?? []) timers.schedule(name, { type: 'do', afterMs, data });
  if (script.end === 'reject') reject('as told');
  if (script.end === 'throw' && faults.isBroken) throw new Error('as told');
}

const Data = z.custom<Script>();

export const boxes = defineAggregate(Box)
  .upsert('do', Data, async (existing, { key, data }, context) => {
    const box = existing ?? context.em.create(Box, { id: key, notes: '' });
    if (data.note) box.notes = `${box.notes} ${data.note}`.trim();
    await play(data, context);
  })
  .remove('drop', Data, (_box, { data }, context) => play(data, context));

export const scriptedApp = defineApp({
  orm: { entities: [Box] },
  aggregates: [boxes],
  setup: ({ em }) =>
    em.execute("create table if not exists box (id text primary key, notes text not null check (notes !~ 'refused'))"),
});

export default scriptedApp;

export const eventually = <Result>(check: () => Promise<Result> | Result) =>
  vi.waitFor(check, { timeout: 50_000, interval: 20 });

export async function createBoxes() {
  const database: TestDatabase = await createDatabase();
  return {
    ...database,
    notes: async () =>
      Object.fromEntries((await database.query('select * from box')).map((row) => [row.id, row.notes])),
    count: async (table: string) => Number((await database.query(`select count(*) from stateroom.${table}`))[0]!.count),
  };
}
