import { Collection, PrimaryKeyProp, defineEntity, p } from '@mikro-orm/core';
import { Customers } from './Customers.ts';

export class CustomerDemographics {
  [PrimaryKeyProp]?: 'customerTypeId';
  customerTypeId!: string;
  customerDesc?: string;
  customerCustomerDemoInverse = new Collection<Customers>(this);
}

export const CustomerDemographicsSchema = defineEntity({
  class: CustomerDemographics,
  properties: {
    customerTypeId: p.string().primary().length(5),
    customerDesc: p.text().nullable(),
    customerCustomerDemoInverse: () => p.manyToMany(Customers).mappedBy('customerCustomerDemo'),
  },
});
