import { Collection, PrimaryKeyProp, defineEntity, p } from '@mikro-orm/core';
import { CustomerDemographics } from './CustomerDemographics.ts';
import { Orders } from './Orders.ts';

export class Customers {
  [PrimaryKeyProp]?: 'customerId';
  customerId!: string;
  companyName!: string;
  contactName?: string;
  contactTitle?: string;
  address?: string;
  city?: string;
  region?: string;
  postalCode?: string;
  country?: string;
  phone?: string;
  fax?: string;
  customerCustomerDemo = new Collection<CustomerDemographics>(this);
  ordersCollection = new Collection<Orders>(this);
}

export const CustomersSchema = defineEntity({
  class: Customers,
  properties: {
    customerId: p.string().primary().length(5),
    companyName: p.string().length(40),
    contactName: p.string().length(30).nullable(),
    contactTitle: p.string().length(30).nullable(),
    address: p.string().length(60).nullable(),
    city: p.string().length(15).nullable(),
    region: p.string().length(15).nullable(),
    postalCode: p.string().length(10).nullable(),
    country: p.string().length(15).nullable(),
    phone: p.string().length(24).nullable(),
    fax: p.string().length(24).nullable(),
    customerCustomerDemo: () => p.manyToMany(CustomerDemographics).pivotTable('customer_customer_demo').joinColumn('customer_id').inverseJoinColumn('customer_type_id'),
    ordersCollection: () => p.oneToMany(Orders).mappedBy('customer'),
  },
});
