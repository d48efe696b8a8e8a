import { EntityHelper, type MikroORM } from '@mikro-orm/core';
import type { Entity, Loose, Meta } from './metadata.ts';

/** Takes out of each fork and each new entity the work that MikroORM repeats there and that we can do once. */
export function tuneOrm(orm: MikroORM, propagates: boolean): void {
  const config: Loose = orm.config;
  const comparator = config.getComparator(orm.getMetadata());
  const hydrator = config.getHydrator(orm.getMetadata());
  const resultCache = config.getResultCacheAdapter();
  const set = config.set.bind(config);
  config.getComparator = (): unknown => comparator;
  config.getHydrator = (): unknown => hydrator;
  config.getResultCacheAdapter = (): unknown => resultCache;
  // A fork switches this on and off again, and each `set` writes to the process's environment.
  config.set = (key: string, value: unknown): void => {
    if (key !== 'allowGlobalContext') set(key, value);
  };
  if (propagates) for (const meta of orm.getMetadata()) propagateOnPrototype(meta);
}

/**
 * Lets `child.parent = parent` reach the parent's collection on an entity made with `new`. MikroORM's own way gives
 * each property of each instance accessors of its own, so that no two entities share a hidden class.
 */
function propagateOnPrototype(meta: Meta): void {
  if (!meta.prototype || meta.embeddable || meta.virtual) return;
  for (const { name } of meta.trackingProps.filter((prop) => prop.name in meta.definedProperties)) {
    Object.defineProperty(meta.prototype, name, {
      set(this: Entity, value: unknown): void {
        // The accessor is missing after a `delete`, too.
        if (this.__gettersDefined) Object.defineProperty(this, name, meta.definedProperties[name]);
        else EntityHelper.ensurePropagation(this);
        this[name] = value;
      },
      configurable: true,
    });
  }
}
