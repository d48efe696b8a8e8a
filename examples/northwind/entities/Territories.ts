import { Collection, PrimaryKeyProp, type Ref, defineEntity, p } from '@mikro-orm/core';
import { Employees } from './Employees.ts';
import { Region } from './Region.ts';

export class Territories {
  [PrimaryKeyProp]?: 'territoryId';
  territoryId!: string;
  territoryDescription!: string;
  region!: Ref<Region>;
  employeeTerritoriesInverse = new Collection<Employees>(this);
}

export const TerritoriesSchema = defineEntity({
  class: Territories,
  properties: {
    territoryId: p.string().primary().length(20),
    territoryDescription: p.string().length(60),
    region: () => p.manyToOne(Region).ref().name('region_id').updateRule('no action').deleteRule('no action'),
    employeeTerritoriesInverse: () => p.manyToMany(Employees).mappedBy('employeeTerritories'),
  },
});
