import {
  EntityFactory,
  type FilterOptions,
  LockMode,
  NotFoundError,
  OptimisticLockError,
  Reference,
  Utils,
} from '@mikro-orm/core';
import { EntityManager as PostgreSqlEntityManager } from '@mikro-orm/postgresql';
import { Rejection, StateroomError } from '../model/errors.ts';
import type { Binding } from './bindings.ts';
import { builtOf } from './built.ts';
import { queryRefused } from './capture-driver.ts';
import { EventUnitOfWork } from './event-unit-of-work.ts';
import { Filters } from './filters.ts';
import type { Graph } from './graph.ts';
import { keyCells } from './key-cells.ts';
import type { Entity, Loose, Meta } from './metadata.ts';
import type { RowTest } from './row-test.ts';

interface FindOptions {
  readonly filters?: FilterOptions;
  readonly lockMode?: LockMode;
  readonly lockVersion?: number | Date;
}

/** The methods that read or write the database by themselves, or that would take entities out of the event's care. */
const refused =
  `findAll findAndCount findByCursor stream count countBy refresh refreshOrFail insert insertMany upsert upsertMany
  clone nativeUpdate nativeDelete execute callRoutine createQueryBuilder qb getKysely getConnection transactional begin commit
  rollback merge map clear fork addFilter setFilterParams setSessionContext`.split(/\s+/);

/** The entity manager of one event. It answers look-ups by key from memory, and refuses to go around it. */
export class EventEntityManager extends (PostgreSqlEntityManager as new () => Loose) {
  /** Undefined on the root that each event's is forked from. */
  graph: Graph | undefined;

  static {
    for (const name of refused) {
      const inherited = (PostgreSqlEntityManager.prototype as Loose)[name];
      EventEntityManager.prototype[name] = function (this: EventEntityManager, ...args: unknown[]): unknown {
        this.graph?.assertOpen();
        if (this.graph) throw queryRefused(`em.${name}()`);
        return inherited.apply(this, args);
      };
    }
  }

  open(graph: Graph): void {
    this.graph = graph;
    EventUnitOfWork.attach(this.getUnitOfWork(), graph);
    this.getEntityFactory().mergeData = mergeAsChange;
  }

  getContext(validate?: boolean): this {
    this.graph?.assertOpen();
    return this.graph ? this : super.getContext(validate);
  }

  create(entity: unknown, data: unknown, options?: { managed?: boolean }): Entity {
    if (options?.managed) throw queryRefused('em.create() with `managed`');
    const unitOfWork = this.getUnitOfWork();
    unitOfWork.creating = this.graph?.bindings.of(entity)?.table;
    try {
      return super.create(entity, data, options);
    } finally {
      unitOfWork.creating = undefined;
    }
  }

  async findOne(entity: Loose, where: unknown, options: FindOptions = {}): Promise<Entity | null> {
    const meta: Meta = this.getMetadata(entity);
    const binding = this.graph?.bindings.of(entity);
    if (!binding || !isKey(meta, where)) throw queryRefused(`em.findOne(${meta.className}) with that condition`);
    const unitOfWork = this.getUnitOfWork();
    const found = unitOfWork.getById(entity, Utils.extractPK(where, meta) ?? where);
    if (found?.__helper.__initialized) {
      const row = builtOf(found)?.row;
      const isVisible =
        options.filters === undefined ? binding.isVisible : this.chosenFilters(binding, options.filters);
      const isGone = unitOfWork.getRemoveStack().has(found) || (row && !found.__helper.__managed);
      if (isGone || !(found instanceof meta.class) || (row && isVisible?.(row) === false)) return null;
      if (options.lockMode === LockMode.OPTIMISTIC) await this.lock(found, options.lockMode, options.lockVersion);
      return found;
    }
    const cells = keyCells(binding, where, this.getPlatform());
    const key = cells?.length === 1 ? cells[0] : JSON.stringify(cells);
    const isKnown = this.graph!.sets.some(
      (set) => set.has(binding.table) && (binding.table.slot > 0 || set.key === key),
    );
    if (!cells || binding.isReference || isKnown) return null;
    throw new StateroomError(
      'RELATION_NOT_LOADED',
      `${meta.className}(${cells.join(', ')}) belongs to another aggregate, so this event has only its key. Declare it with \`involves\`.`,
    );
  }

  async findOneOrFail(entity: Loose, where: Loose, options?: FindOptions): Promise<Entity> {
    const found = await this.findOne(entity, where, options);
    if (!found) throw NotFoundError.findOneFailed(Utils.className(entity), where);
    return found;
  }

  async find(entity: Loose, where: unknown, options?: FindOptions): Promise<Entity[]> {
    if (!Array.isArray(where)) throw queryRefused(`em.find(${Utils.className(entity)}) with a condition`);
    return (await Promise.all(where.map((key) => this.findOne(entity, key, options)))).filter(
      (found) => found !== null,
    );
  }

  /** All that can be loaded already is, so this only checks that the paths stay inside what the event has. */
  async populate(entities: Loose, paths: unknown): Promise<unknown> {
    for (const path of Utils.asArray(paths as string[])) {
      let level: Entity[] = Utils.asArray(entities);
      for (const name of typeof path === 'string' ? path.split('.') : []) {
        const values = level.map((entity) => entity[name]);
        level = values.flatMap((value) =>
          Utils.isCollection(value)
            ? value.getItems()
            : Utils.isEntity(value, true)
              ? (value as Entity).__helper.entity
              : [],
        );
        for (const item of level) if (!item.__helper.__initialized) await this.findOne(item.constructor, item);
      }
    }
    return entities;
  }

  /** An event has its aggregates to itself, so a pessimistic lock on one of their entities is held already. */
  async lock(given: Loose, mode: LockMode, options?: Loose): Promise<void> {
    const entity: Entity = Reference.unwrapReference(given);
    if (!entity.__helper.__initialized) await this.findOneOrFail(entity.constructor, entity);
    if (mode !== LockMode.OPTIMISTIC) return;
    const meta: Meta = this.getMetadata(entity.constructor);
    if (!meta.versionProperty) throw OptimisticLockError.notVersioned(meta);
    const [expected, actual] = [
      Utils.isPlainObject(options) ? options.lockVersion : options,
      entity[meta.versionProperty],
    ];
    if (expected !== undefined && Number(expected) !== Number(actual))
      throw new Rejection(
        'STALE_VERSION',
        OptimisticLockError.lockFailedVersionMismatch(entity, expected, actual).message,
      );
  }

  private chosenFilters(binding: Binding, filters: FilterOptions): RowTest | undefined {
    const refuse = (problem: string): never => {
      throw new StateroomError('QUERY_REFUSED', problem);
    };
    return new Filters(this.getMetadata(), refuse).ofEntity(binding, filters);
  }
}

function isKey(meta: Meta, where: Loose): boolean {
  if (!Utils.isPlainObject(where)) return where != null;
  const entries = Object.entries(where as object);
  const isValue = (value: Loose): boolean =>
    !Utils.isPlainObject(value) || !Object.keys(value).some((name) => name.startsWith('$'));
  const isList = (name: string, value: unknown): boolean =>
    Array.isArray(value) && !meta.properties[name]!.targetMeta?.compositePK;
  return (
    entries.length === meta.primaryKeys.length &&
    entries.every(([name, value]) => meta.primaryKeys.includes(name) && isValue(value) && !isList(name, value))
  );
}

/** Data nested in `em.create` for an entity that exists is a change to it. MikroORM would take it as freshly loaded. */
function mergeAsChange(this: EntityFactory, meta: Meta, entity: Entity, data: Entity, options: Loose): void {
  const wrapped = entity.__helper;
  const snapshot = wrapped.__initialized && wrapped.__originalEntityData && { ...wrapped.__originalEntityData };
  EntityFactory.prototype.mergeData.call(this, meta, entity, data, options);
  if (snapshot) wrapped.__originalEntityData = snapshot;
}
