import { Database } from './database.ts';
import type { Scenario } from './scenario.ts';
import { SerialModel } from './serial-model.ts';
import type { World } from './world.ts';

/** All that outlives a process. */
export interface Setting extends Scenario {
  readonly world: World;
  readonly database: Database;
  readonly model: SerialModel;
}

export function settingOf(world: World, scenario: Scenario): Setting {
  const database = new Database(scenario.tables);
  return { ...scenario, world, database, model: new SerialModel(world, scenario, database) };
}
