import { Collection, PrimaryKeyProp, defineEntity, p } from '@mikro-orm/core';
import { Orders } from './Orders.ts';

export class Shippers {
  [PrimaryKeyProp]?: 'shipperId';
  shipperId!: number;
  companyName!: string;
  phone?: string;
  ordersCollection = new Collection<Orders>(this);
}

export const ShippersSchema = defineEntity({
  class: Shippers,
  properties: {
    shipperId: p.smallint().primary().autoincrement(false),
    companyName: p.string().length(40),
    phone: p.string().length(24).nullable(),
    ordersCollection: () => p.oneToMany(Orders).mappedBy('shipVia'),
  },
});
