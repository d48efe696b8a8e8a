import { Cascade, Collection, Reference, UnitOfWork } from '@mikro-orm/core';
import { StateroomError } from '../model/errors.ts';
import { type Built, builtOf, mayHaveChanged } from './built.ts';
import type { Graph } from './graph.ts';
import { keyCells } from './key-cells.ts';
import { LazyCollection } from './lazy-collection.ts';
import type { Entity, Loose, Prop } from './metadata.ts';
import { planPlainFlush, runPlainFlush } from './plain-flush.ts';
import { describeEntity, isSealed, readOnlyError } from './seal.ts';

/**
 * MikroORM's unit of work, taught three things: to find entities in memory, to look only at those that were touched,
 * and to delete what is owned with its owner. An entity manager makes its own, so `attach` changes that one's class.
 */
export class EventUnitOfWork extends (UnitOfWork as new () => Loose) {
  declare graph: Graph;
  /** The class that `em.create` is about to look up. A row with that key must not pass for the new entity. */
  declare creating: unknown;
  /** The handler has returned, so nothing will use the entities after the coming flush. */
  declare isLastFlush: boolean;
  declare hasFlushed: boolean;

  static attach(unitOfWork: UnitOfWork, graph: Graph): void {
    const attached: EventUnitOfWork = Object.setPrototypeOf(unitOfWork, EventUnitOfWork.prototype);
    attached.graph = graph;
    attached.creating = undefined;
    attached.isLastFlush = false;
    attached.hasFlushed = false;
  }

  getById(entity: unknown, id: unknown, schema?: string, isConverted?: boolean): Entity | undefined {
    const binding = this.graph.bindings.of(entity);
    const known = super.getById(entity, id, schema, isConverted);
    if (binding && this.creating === binding.table) {
      this.creating = undefined;
      return known?.__helper.__managed ? undefined : known;
    }
    if (known || !binding) return known;
    const cells = keyCells(binding, id, isConverted ? undefined : this.graph.em.getPlatform());
    const found = cells && this.graph.find({ table: binding.table, columns: binding.table.key }, cells);
    return found?.__helper.__managed ? found : undefined;
  }

  persist(entity: Entity, visited?: Set<Entity>, options?: object): void {
    if (isSealed(entity)) return;
    const em = entity.__helper.__em;
    if (em && em !== this.graph.em) {
      throw new StateroomError(
        'EVENT_ENDED',
        `It used ${describeEntity(entity)} of another event. Keep keys between events, never entities.`,
      );
    }
    const built = builtOf(entity);
    if (built) built.touched = true;
    super.persist(entity, visited, options);
  }

  remove(entity: Entity, visited?: Set<Entity>, options?: object): void {
    if (isSealed(entity)) throw readOnlyError(entity, '');
    // MikroORM would clear the key of a nullable child, and a child that is owned goes too.
    const owned = this.ownedBy(entity);
    LazyCollection.addedOnly = true;
    try {
      super.remove(entity, visited, options);
    } finally {
      LazyCollection.addedOnly = false;
    }
    for (const item of owned) if (!this.getRemoveStack().has(item)) this.discard(item);
  }

  scheduleOrphanRemoval(entity: Entity | undefined, visited?: Set<Entity>): void {
    if (entity && !isSealed(entity)) super.scheduleOrphanRemoval(entity, visited);
  }

  cancelOrphanRemoval(entity: Entity, visited?: Set<Entity>): void {
    if (this.getOrphanRemoveStack().size > 0) super.cancelOrphanRemoval(entity, visited);
  }

  commit(): Promise<void> {
    if (this.isLastFlush) this.collectTouched();
    const steps = this.isLastFlush && !this.hasFlushed ? planPlainFlush(this.graph, this) : undefined;
    this.hasFlushed = true;
    return steps ? runPlainFlush(steps, this, this.graph.em.getTransactionContext()) : super.commit();
  }

  computeChangeSets(): void {
    this.collectTouched();
    super.computeChangeSets();
  }

  /** Schedules the entities that may have changed, and the removal of those that lost their owner. */
  private collectTouched(): void {
    const { built } = this.graph;
    for (let index = 0; index < built.length; index++) {
      const each = built[index]!;
      if (!each.entity.__helper.__managed || !mayHaveChanged(each)) continue;
      this.findOrphans(each);
      this.persist(each.entity, undefined, { cascade: false, checkRemoveStack: true });
    }
    const orphans: Set<Entity> = this.getOrphanRemoveStack();
    for (const orphan of orphans) {
      orphans.delete(orphan);
      if (!this.isAdopted(orphan)) this.discard(orphan);
    }
  }

  cascade(entity: Entity, type: Cascade, visited?: Set<Entity>, options?: object): void {
    if (isSealed(entity)) return;
    const built = builtOf(entity);
    if (type !== Cascade.PERSIST || built?.graph !== this.graph || (built.touched && entity.__helper.__managed)) {
      super.cascade(entity, type, visited, options);
    }
  }

  cascadeReference(entity: Entity, prop: Prop, type: Cascade, visited: Set<Entity>, options: object): void {
    const value = entity[prop.name];
    if (type !== Cascade.PERSIST || !(value instanceof LazyCollection))
      super.cascadeReference(entity, prop, type, visited, options);
    else for (const item of value.addedItems()) this.cascade(item, type, visited, options);
  }

  processReference(
    parent: Entity,
    prop: Prop,
    value: Loose,
    visited: Set<Entity>,
    processed: Set<Entity>,
    index: number,
  ): void {
    if (value instanceof LazyCollection && (prop.kind === '1:m' || !value.isDirty())) return;
    super.processReference(parent, prop, value, visited, processed, index);
  }

  filterCollectionUpdates(): void {
    LazyCollection.addedOnly = true;
    super.filterCollectionUpdates();
    LazyCollection.addedOnly = false;
  }

  /** Only many-to-many needs a snapshot, for a second flush in one event, and takes its own. */
  takeCollectionSnapshots(): void {}

  /** Removes an entity that may never have been inserted. */
  private discard(entity: Entity): void {
    if (!entity.__helper.__managed) this.getPersistStack().add(entity);
    this.remove(entity, undefined, { cascade: false });
  }

  private ownedBy(entity: Entity): Entity[] {
    const { toOne = [], toMany = [] } = this.graph.bindings.of(entity.constructor) ?? {};
    return [...toOne, ...toMany].flatMap(({ owns, pairColumns, prop }) => {
      const value = owns && !pairColumns ? entity[prop.name] : undefined;
      return Collection.isCollection(value) ? value.getItems(false) : (Reference.unwrapReference(value) ?? []);
    });
  }

  /** Finds what lost its owner through an assignment, where no collection was there to see it. */
  private findOrphans({ entity, binding, related, collections }: Built): void {
    for (const [index, { prop }] of binding.toMany.entries()) {
      const [now, original] = [entity[prop.name], collections[index] as Collection<Entity>];
      if (now === original) continue;
      entity[prop.name] = original;
      original.set(Collection.isCollection(now) ? (now as Collection<Entity>).getItems(false) : (now ?? []));
    }
    for (const [index, { prop, owns, isLink }] of binding.toOne.entries()) {
      const now = Reference.unwrapReference(entity[prop.name]);
      if (owns && related[index] && related[index] !== now) this.scheduleOrphanRemoval(related[index] as Entity);
      if (isLink && now === null) this.scheduleOrphanRemoval(entity);
    }
  }

  /** Whether a one-to-one that its owner let go of was taken by another. */
  private isAdopted(orphan: Entity): boolean {
    const table = this.graph.bindings.of(orphan.constructor)?.table;
    const relations = table?.link ? this.graph.bindings.ofTable(table.link.owner).toOne : [];
    const relation = relations.find(({ owns, far }) => owns && far!.table === table);
    if (!relation) return false;
    return [...this.getPersistStack()].some((owner) => Reference.unwrapReference(owner[relation.prop.name]) === orphan);
  }
}
