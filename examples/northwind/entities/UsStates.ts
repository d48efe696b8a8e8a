import { PrimaryKeyProp, defineEntity, p } from '@mikro-orm/core';

export class UsStates {
  [PrimaryKeyProp]?: 'stateId';
  stateId!: number;
  stateName?: string;
  stateAbbr?: string;
  stateRegion?: string;
}

export const UsStatesSchema = defineEntity({
  class: UsStates,
  properties: {
    stateId: p.smallint().primary().autoincrement(false),
    stateName: p.string().length(100).nullable(),
    stateAbbr: p.string().length(2).nullable(),
    stateRegion: p.string().length(50).nullable(),
  },
});
