import { Collection, PrimaryKeyProp, type Ref, defineEntity, p } from '@mikro-orm/core';
import { Customers } from './Customers.ts';
import { Employees } from './Employees.ts';
import { OrderDetails } from './OrderDetails.ts';
import { Shippers } from './Shippers.ts';

export class Orders {
  [PrimaryKeyProp]?: 'orderId';
  orderId!: number;
  customer?: Ref<Customers>;
  employee?: Ref<Employees>;
  orderDate?: string;
  requiredDate?: string;
  shippedDate?: string;
  shipVia?: Ref<Shippers>;
  freight?: number;
  shipName?: string;
  shipAddress?: string;
  shipCity?: string;
  shipRegion?: string;
  shipPostalCode?: string;
  shipCountry?: string;
  orderDetailsCollection = new Collection<OrderDetails>(this);
}

export const OrdersSchema = defineEntity({
  class: Orders,
  properties: {
    orderId: p.smallint().primary().autoincrement(false),
    customer: () => p.manyToOne(Customers).ref().name('customer_id').updateRule('no action').deleteRule('no action').nullable(),
    employee: () => p.manyToOne(Employees).ref().name('employee_id').updateRule('no action').deleteRule('no action').nullable(),
    orderDate: p.date().nullable(),
    requiredDate: p.date().nullable(),
    shippedDate: p.date().nullable(),
    shipVia: () => p.manyToOne(Shippers).ref().name('ship_via').updateRule('no action').deleteRule('no action').nullable(),
    freight: p.float().nullable(),
    shipName: p.string().length(40).nullable(),
    shipAddress: p.string().length(60).nullable(),
    shipCity: p.string().length(15).nullable(),
    shipRegion: p.string().length(15).nullable(),
    shipPostalCode: p.string().length(10).nullable(),
    shipCountry: p.string().length(15).nullable(),
    orderDetailsCollection: () => p.oneToMany(OrderDetails).mappedBy('order'),
  },
});
