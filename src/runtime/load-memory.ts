import type { Memory } from '../memory/memory.ts';
import type { Logger } from '../model/logger.ts';
import type { Loader } from '../postgres/loader.ts';
import type { Preload } from '../postgres/preload.ts';
import type { PgLayout } from '../postgres/schema/pg-table.ts';

/** Fills memory at the start, and returns the holds. A partitioned worker starts with the references alone. */
export async function loadMemory(
  loader: Loader,
  layout: PgLayout,
  memory: Memory,
  preload: Preload | undefined,
  logger: Logger,
): Promise<Map<string, number>> {
  if (memory.share) {
    memory.references = await loader.loadReferences(layout);
    return new Map();
  }
  const startedMs = performance.now();
  const { rowCount: rows, holds } = await loader.loadAll(layout, memory, preload);
  const heldAggregates = holds.size;
  const aggregates = Object.fromEntries(
    [...memory.layout.aggregates.keys()].map((name) => [name, memory.all(name).size]),
  );
  const { heapUsed: heapBytes, rss: rssBytes } = process.memoryUsage();
  const durationMs = Math.round(performance.now() - startedMs);
  const message = `Loaded ${rows} rows in ${durationMs} ms; the heap is ${Math.round(heapBytes / 2 ** 20)} MiB`;
  logger.info({ name: 'model.loaded', rows, aggregates, heldAggregates, durationMs, heapBytes, rssBytes }, message);
  return holds;
}
