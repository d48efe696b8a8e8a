import type { Address, Layout, Rows } from '../model/layout.ts';
import type { RowChange } from '../model/write.ts';
import { applyChange, emptyRows, type MutableRows } from './rows.ts';

/**
 * The committed rows. A commit is published in one synchronous step, so a reader that does not await sees all of an
 * event or none of it. A reader that awaits must ask again: long lists change in place.
 */
export class Memory {
  readonly layout: Layout;
  /** Replaced whole by a reload, and never changed. */
  references: Rows;
  readonly #aggregates = new Map<string, Map<string, MutableRows>>();

  constructor(layout: Layout) {
    this.layout = layout;
    this.references = emptyRows(layout.references);
    for (const name of layout.aggregates.keys()) this.#aggregates.set(name, new Map());
  }

  get({ aggregate, key }: Address): Rows | undefined {
    return this.#aggregates.get(aggregate)?.get(key);
  }

  all(aggregate: string): ReadonlyMap<string, Rows> {
    return this.#aggregates.get(aggregate)!;
  }

  /** Takes over `rows`, as read from the tables, for one aggregate. */
  replace({ aggregate, key }: Address, rows: Rows | undefined): void {
    const byKey = this.#aggregates.get(aggregate)!;
    if (rows) byKey.set(key, rows as MutableRows);
    else byKey.delete(key);
  }

  /** Takes over every aggregate of one kind, at the start. */
  replaceAll(aggregate: string, byKey: Map<string, MutableRows>): void {
    this.#aggregates.set(aggregate, byKey);
  }

  /** Applies one event's committed changes to one aggregate. */
  publish(address: Address, changes: readonly RowChange[]): void {
    const known = this.get(address) as MutableRows | undefined;
    const rows = known ?? emptyRows(this.layout.aggregates.get(address.aggregate)!);
    for (const change of changes) applyChange(rows, change);
    if (rows[0]!.length === 0) this.replace(address, undefined);
    else if (!known) this.replace(address, rows);
  }
}
