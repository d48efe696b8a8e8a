import { Collection, PrimaryKeyProp, defineEntity, p } from '@mikro-orm/core';
import { Territories } from './Territories.ts';

export class Region {
  [PrimaryKeyProp]?: 'regionId';
  regionId!: number;
  regionDescription!: string;
  territoriesCollection = new Collection<Territories>(this);
}

export const RegionSchema = defineEntity({
  class: Region,
  properties: {
    regionId: p.smallint().primary().autoincrement(false),
    regionDescription: p.string().length(60),
    territoriesCollection: () => p.oneToMany(Territories).mappedBy('region'),
  },
});
