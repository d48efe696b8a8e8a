import { isRaw, type QueryResult, Reference } from '@mikro-orm/core';
import { matches } from '../memory/rows.ts';
import { StateroomError } from '../model/errors.ts';
import { cellsAt, cellsOfKey } from '../model/key.ts';
import type { Cell, DrawnValues, Row, Table } from '../model/layout.ts';
import type { Binding, Field } from './bindings.ts';
import type { Graph } from './graph.ts';
import { keyCells } from './key-cells.ts';
import { describeRow, Ledger, outsideError, unknownReference } from './ledger.ts';
import type { Entity, Loose } from './metadata.ts';

/** A row while its cells are being set. */
export interface Draft {
  readonly table: Table;
  readonly cells: (Cell | undefined)[];
  exact: boolean;
}

/** Takes the writes of one event's flush as rows, and answers MikroORM as the database would. */
export class Capture {
  readonly graph: Graph;
  readonly ledger: Ledger;
  readonly #drawn: DrawnValues;

  constructor(graph: Graph, drawn: DrawnValues) {
    this.graph = graph;
    this.ledger = new Ledger(graph);
    this.#drawn = drawn;
  }

  async insertMany(entity: unknown, payloads: readonly Entity[]): Promise<QueryResult> {
    const rows: Entity[] = [];
    let binding = this.#writable(entity, 'created a');
    for (const payload of payloads) {
      const { discriminatorColumn, discriminatorMap } = binding.meta.root;
      if (discriminatorColumn)
        binding = this.graph.bindings.of(discriminatorMap![payload[discriminatorColumn]]) ?? binding;
      const returned = this.insertPayload(binding, payload);
      rows.push(returned instanceof Promise ? await returned : returned);
    }
    const { columns, key } = binding.table;
    return { affectedRows: rows.length, insertId: rows[0]![columns[key[0]!]!.name], row: rows[0]!, rows };
  }

  insertPayload(binding: Binding, payload: Entity): Entity | Promise<Entity> {
    const draft: Draft = { table: binding.table, cells: new Array(binding.table.columns.length), exact: true };
    for (const name in payload) {
      const field = binding.fields.get(name);
      // As in MikroORM's own insert, a null for a required property asks for the column's default.
      if (field && payload[name] !== undefined && (payload[name] !== null || field.prop.nullable))
        this.#assign(draft, field, payload[name]);
    }
    return this.insert(binding, draft);
  }

  /** Fills the columns that the draft leaves out, records the insert, and returns the filled values by column name. */
  insert(binding: Binding, draft: Draft, returned: Entity = {}): Entity | Promise<Entity> {
    const { table, cells } = draft;
    const sent: number[] = [];
    for (let index = 0; index < cells.length; index++) {
      const { name, fill, codec, nullable } = table.columns[index]!;
      if (cells[index] === undefined) {
        const cell = this.#fill(table, index);
        if (cell instanceof Promise) {
          return cell.then((drawn) => {
            cells[index] = drawn;
            return this.insert(binding, draft, Object.assign(returned, { [name]: codec.parse(drawn) }));
          });
        }
        cells[index] = cell;
        if (cell === null && !nullable) draft.exact = false;
        if (cell != null) returned[name] = codec.parse(cell);
      }
      if (cells[index] === undefined || fill.kind === 'generated') draft.exact = false;
      else sent.push(index);
    }
    const after = draft.exact ? (cells as Row) : Array.from(cells, (cell) => cell ?? null);
    const key = cellsAt(after, table.key);
    if (key.includes(null))
      throw new StateroomError(
        'KEY_MISSING',
        `A new ${table.entity} has no primary key, and its column has no default.`,
      );
    if (this.ledger.current(table, key))
      throw new StateroomError('KEY_TAKEN', `It created ${describeRow(table, after)}, which exists already.`);
    this.#record(binding, undefined, after, sent, draft.exact);
    return returned;
  }

  update(entity: unknown, where: Entity, payload: Entity): QueryResult {
    const binding = this.#writable(entity, 'changed a');
    return this.updateRow(binding, this.#existing(binding, where, 'changed'), payload);
  }

  updateRow(binding: Binding, before: Row, payload: Entity): QueryResult {
    const { table, meta } = binding;
    const draft: Draft = { table, cells: before.slice(), exact: true };
    for (const name in payload) {
      const field = binding.fields.get(name);
      if (field) this.#assign(draft, field, payload[name]);
    }
    const after = draft.cells as Cell[];
    if (!matches(after, table.key, cellsAt(before, table.key))) {
      throw new StateroomError(
        'KEY_CHANGED',
        `It changed the primary key of ${describeRow(table, before)}. Remove the entity, and create another.`,
      );
    }
    const changed = (): number[] => {
      const columns: number[] = [];
      for (let index = 0; index < after.length; index++) {
        if (after[index] !== before[index] && table.columns[index]!.fill.kind !== 'generated') columns.push(index);
      }
      return columns;
    };
    const version = meta.versionProperty ? binding.fields.get(meta.versionProperty) : undefined;
    if (version && version.prop.name in payload) return { affectedRows: 0, insertId: 0 };
    let columns = changed();
    if (columns.length === 0) return { affectedRows: 1, insertId: 0 };
    const row = version && this.#nextVersion(draft, version, before);
    if (version) columns = changed();
    this.#record(binding, before, after, columns, draft.exact);
    return { affectedRows: 1, insertId: 0, ...(row && { row }) };
  }

  deleteMany(entity: unknown, keys: readonly unknown[]): QueryResult {
    const binding = this.#writable(entity, 'removed a');
    for (const key of keys) {
      const cells = keyCells(binding, key);
      const wasHere = cells && this.graph.sets.some((set) => set.has(binding.table) && set.byKey(binding.table, cells));
      // It may have gone with its owner.
      if (!wasHere || this.ledger.current(binding.table, cells))
        this.delete(binding, this.#existing(binding, key, 'removed'));
    }
    return { affectedRows: keys.length, insertId: 0 };
  }

  /** Deletes a row, after the owned rows that still point at it: pairs, and any that no entity was built for. */
  delete({ table, shape }: Binding, row: Row): void {
    for (const owned of shape.tables) {
      if (
        owned.link?.owner !== table ||
        this.graph.bindings
          .ofTable(table)
          .toOne.some(({ prop, far, owns }) => owns && prop.owner && far!.table === owned)
      )
        continue;
      const rows = this.ledger.matching(owned, owned.link.columns, cellsAt(row, owned.link.ownerColumns));
      for (const each of rows) this.delete(this.graph.bindings.ofTable(owned), each);
    }
    this.ledger.record({ table, before: row, after: undefined, columns: [], exact: true });
    // MikroORM removes what the row itself points at and owns, unless a filter hid that from it.
    for (const { prop, far, owns, columns, isVisible } of this.graph.bindings.ofTable(table).toOne) {
      if (!owns || !prop.owner || !isVisible) continue;
      const rows = this.ledger.matching(far!.table, far!.columns, cellsAt(row, columns));
      for (const each of rows) if (!isVisible(each)) this.delete(this.graph.bindings.ofTable(far!.table), each);
    }
  }

  #record(binding: Binding, before: Row | undefined, after: Row, columns: number[], exact: boolean): void {
    const references = this.graph.references!.sets[0]!;
    for (const { far, columns: own, prop } of binding.toOne) {
      if (!far || !references.has(far.table) || !own.some((column) => columns.includes(column))) continue;
      const cells = cellsAt(after, own);
      if (!cells.includes(null) && references.matching(far, cells).length === 0)
        throw unknownReference(prop.targetMeta!.className, cells);
    }
    this.ledger.record({ table: binding.table, before, after, columns, exact });
  }

  #assign(draft: Draft, { prop, columns, isLocalTime }: Field, given: Loose): void {
    const value = isLocalTime && given instanceof Date ? new Date(+given - given.getTimezoneOffset() * 60_000) : given;
    if (columns.length === 1) {
      const stored = prop.object && value != null ? this.graph.em.getDriver().embeddedJson(prop, value) : value;
      setCell(draft, columns[0]!, prop.joinColumns && Array.isArray(stored) ? stored[0] : stored);
      return;
    }
    const parts = value == null ? undefined : [Reference.unwrapReference(value)].flat(Number.POSITIVE_INFINITY);
    for (const [index, column] of columns.entries()) {
      // A column that two foreign keys share stays, when one of them is cleared.
      if (parts || prop.ownColumns.includes(draft.table.columns[column]!.name)) setCell(draft, column, parts?.[index]);
    }
  }

  #fill(table: Table, column: number): Cell | undefined | Promise<string> {
    const own = this.graph.sets[0]!;
    const isOwnKey = table === own.shape.tables[0] && !own.rows && table.key.includes(column);
    if (isOwnKey) return cellsOfKey(own.key, table.key.length)[table.key.indexOf(column)];
    const { fill } = table.columns[column]!;
    return fill.kind === 'constant' ? fill.cell : fill.kind === 'drawn' ? this.#drawn.take(fill.sql) : undefined;
  }

  #nextVersion(draft: Draft, { prop, columns: [column] }: Field, before: Row): Entity {
    const { name, codec } = draft.table.columns[column!]!;
    const last = before[column!];
    const lastMs = (): number => new Date(this.graph.em.getPlatform().parseDate(last ?? 0)).getTime();
    setCell(
      draft,
      column!,
      prop.runtimeType === 'Date' ? new Date(Math.max(Date.now(), lastMs() + 1)) : BigInt(last ?? 0) + 1n,
    );
    return { [name]: codec.parse(draft.cells[column!]!) };
  }

  #existing(binding: Binding, key: unknown, verb: string): Row {
    const cells = keyCells(binding, key);
    const row = cells && this.ledger.current(binding.table, cells);
    if (row) return row;
    throw outsideError(
      `It ${verb} ${binding.table.entity}(${cells?.join(', ') ?? '?'}), which belongs to another aggregate`,
    );
  }

  #writable(entity: Loose, did: string): Binding {
    const binding = this.graph.bindings.of(entity);
    if (!binding) throw outsideError(`It ${did} row of ${entity.name}, which is external`);
    if (!binding.isReference) return binding;
    const message = `It ${did} row of ${entity.name}, which is a reference and is read-only. To change it through events, make it an aggregate.`;
    throw new StateroomError('REFERENCE_READ_ONLY', message);
  }
}

export function setCell(draft: Draft, column: number, value: unknown): void {
  const { codec, nullable, property } = draft.table.columns[column]!;
  const cell = value == null ? null : codec.predict(value);
  if (cell === undefined && isRaw(value)) {
    throw new StateroomError(
      'QUERY_REFUSED',
      `${draft.table.entity}.${property} was set to raw SQL, which memory cannot follow. Compute the value in the handler.`,
    );
  }
  if (cell === undefined || (cell === null && !nullable)) draft.exact = false;
  draft.cells[column] = cell === undefined ? codec.print(value) : cell;
}
