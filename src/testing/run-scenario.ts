import { randomUUID } from 'node:crypto';
import type { EntityName } from '@mikro-orm/core';
import type { Clock } from '../engine/clock.ts';
import { Core } from '../engine/core.ts';
import { Outage } from '../engine/outage.ts';
import { Memory } from '../memory/memory.ts';
import type { App } from '../model/app.ts';
import { describeChange } from '../model/describe-change.ts';
import { StateroomError } from '../model/errors.ts';
import type { Key } from '../model/event.ts';
import type { AggregateOf } from '../model/handler.ts';
import { canonicalKey, keyAt } from '../model/key.ts';
import type { Message } from '../model/message.ts';
import type { EventResult } from '../model/outcome.ts';
import { printJson } from '../model/parse-json.ts';
import { OrmApplier } from '../orm/orm-applier.ts';
import { insertGiven } from './insert-given.ts';
import { MemoryStore } from './memory-store.ts';
import { MemoryTables } from './memory-tables.ts';
import { silentLogger as logger, openModel } from './open-model.ts';
import type { ScenarioResult, TestEvent, TestMessage } from './scenario.ts';

export type Given = { readonly entity: EntityName; readonly row: object } | { readonly event: TestEvent | TestMessage };

// Taken before a test can fake them, which would leave the engine waiting.
const { setImmediate, setTimeout, clearTimeout, performance } = globalThis;

const clock: Clock = {
  now: () => Date.now(),
  elapsedMs: () => performance.now(),
  defer: (task) => void setImmediate(task),
  setTimer: (delayMs, task) => {
    const timer = setTimeout(task, delayMs);
    return () => clearTimeout(timer);
  },
};

/** Starts an engine of its own, and has stopped it by the time that it returns. */
export async function runScenario(
  app: App,
  givens: readonly Given[],
  events: readonly (TestEvent | TestMessage)[],
): Promise<ScenarioResult> {
  if (events.length === 0) throw new StateroomError('INVALID_EVENT', '`when` needs at least one event.');
  const model = await openModel(app);
  const { orm, layout, bindings } = model;
  const tables = new MemoryTables(layout);
  const store = new MemoryStore(layout, tables);
  const memory = new Memory(layout);
  const applier = new OrmApplier(orm, bindings, tables, logger);
  const outage = new Outage(clock, logger);
  const parts = { app, applier, clock, logger, memory, outage, store };
  const core = new Core({ ...parts, holds: new Map(), lastGroup: 0, ordered: true, newId: randomUUID });
  let error: unknown;
  core.observers.add({
    finished: (_result, details) => {
      error = details.error;
    },
  });

  let sent = 0;
  let isLoaded = true;
  const send = async (event: TestEvent | TestMessage): Promise<EventResult> => {
    if (!isLoaded) {
      await core.reloadReferences();
      for (const {
        name,
        tables: [root],
      } of layout.aggregates.values())
        await core.reload(tables.all(root!).map((row) => ({ aggregate: name, key: keyAt(row, root!.key) })));
      isLoaded = true;
    }
    store.writes.length = 0;
    return core.submit(messageFor(event, ++sent));
  };
  const state = <Root extends object>({ name }: AggregateOf<Root>, key: Key): Root | undefined => {
    const shape = layout.aggregates.get(name);
    if (!shape) throw new StateroomError('UNKNOWN_AGGREGATE', `"${name}" is not in the app's \`aggregates\`.`);
    const address = { aggregate: name, key: canonicalKey(shape, key) };
    const graph = applier.open([{ ...address, rows: memory.get(address) }], memory.references);
    return graph.root(graph.sets[0]!) as Root | undefined;
  };

  try {
    for (const given of givens) {
      if ('event' in given) expectApplied(await send(given.event), error);
      else await insertGiven(model, tables, given.entity, given.row);
      isLoaded = 'event' in given;
    }
    for (const event of events.slice(0, -1)) await send(event);
    const result = await send(events.at(-1)!);
    const writes = store.writes.map(describeChange);
    return { ...result, ...(error !== undefined && { error }), writes, unknown: [...tables.unknown], state };
  } finally {
    await core.stop();
    await new Promise((resolve) => setImmediate(resolve));
  }
}

function expectApplied({ outcome, type, key, reason }: EventResult, cause: unknown): void {
  if (outcome === 'applied') return;
  const why = reason?.message ?? (outcome === 'ignored' ? 'No handler takes it.' : 'Its id was sent before.');
  const message = `The given event ${JSON.stringify(type)} of ${JSON.stringify(key)} did not apply (${outcome}). ${why}`;
  throw new StateroomError('INVALID_GIVEN', message, { cause });
}

function messageFor(event: TestEvent | TestMessage, count: number): Message {
  if (event.type !== undefined) {
    const whole = { specversion: '1.0', source: 'test', id: `event-${count}`, ...event };
    return { value: Buffer.from(printJson(whole)!), position: { via: 'submit' } };
  }
  const { value, key, headers = {} } = event;
  return {
    value: value == null ? null : Buffer.from(value),
    key: key === undefined ? null : Buffer.from(key),
    headers: Object.fromEntries(Object.entries(headers).map(([name, bytes]) => [name, Buffer.from(bytes)])),
    position: { topic: 'test', partition: 0, offset: String(count) },
  };
}
