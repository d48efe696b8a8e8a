import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
// As a whole: a missing named export would stop an old Node before `defineApp` can tell it what to do.
import util from 'node:util';
import { StateroomError } from '../model/errors.ts';
import type { Entity, Prop } from './metadata.ts';

const here = fileURLToPath(import.meta.url);

/**
 * Makes it an error to use the inverse side of a one-to-one whose row belongs to another aggregate, where `undefined`
 * would pass for "there is none". It holds a value only once this event has set either side.
 */
export function guardInverse(entity: Entity, prop: Prop): void {
  const original = Object.getOwnPropertyDescriptor(entity, prop.name);
  const known = (): unknown => entity.__helper.__data[prop.name];
  const refuseIfHandler = (): void => {
    if (isCalledByOrm()) return;
    throw new StateroomError(
      'RELATION_NOT_LOADED',
      `${entity.constructor.name}.${prop.name} is not available, because that ${prop.targetMeta!.className} belongs to another aggregate. ` +
        'Own it with `owns`, or go from its side.',
    );
  };
  Object.defineProperty(entity, prop.name, {
    get: () => known() ?? refuseIfHandler(),
    set: (value) => {
      if (value == null && known() == null) refuseIfHandler();
      // A reference is shared by all events, and keeps nothing of one.
      if (!entity.__helper.stateroomSealed) original?.set?.call(entity, value);
    },
    enumerable: false,
    configurable: true,
  });
}

/** MikroORM reads every relation for its own bookkeeping, partly from generated code, and must find this one unset. */
function isCalledByOrm(): boolean {
  // Past this function, `refuseIfHandler` and the accessor.
  const script = util.getCallSites(4)[3]?.scriptName ?? '';
  const path = script.startsWith('file:') ? fileURLToPath(script) : script;
  return path === '' || path.includes('@mikro-orm') || dirname(path) === dirname(here);
}
