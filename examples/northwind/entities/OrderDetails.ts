import { PrimaryKeyProp, type Ref, defineEntity, p } from '@mikro-orm/core';
import { Orders } from './Orders.ts';
import { Products } from './Products.ts';

export class OrderDetails {
  [PrimaryKeyProp]?: ['order', 'product'];
  order!: Ref<Orders>;
  product!: Ref<Products>;
  unitPrice!: number;
  quantity!: number;
  discount!: number;
}

export const OrderDetailsSchema = defineEntity({
  class: OrderDetails,
  properties: {
    order: () => p.manyToOne(Orders).primary().ref().name('order_id').updateRule('no action').deleteRule('no action'),
    product: () => p.manyToOne(Products).primary().ref().name('product_id').updateRule('no action').deleteRule('no action'),
    unitPrice: p.float(),
    quantity: p.smallint(),
    discount: p.float(),
  },
});
