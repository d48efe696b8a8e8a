import { Collection, PrimaryKeyProp, type Ref, defineEntity, p } from '@mikro-orm/core';
import { Categories } from './Categories.ts';
import { OrderDetails } from './OrderDetails.ts';
import { Suppliers } from './Suppliers.ts';

export class Products {
  [PrimaryKeyProp]?: 'productId';
  productId!: number;
  productName!: string;
  supplier?: Ref<Suppliers>;
  category?: Ref<Categories>;
  quantityPerUnit?: string;
  unitPrice?: number;
  unitsInStock?: number;
  unitsOnOrder?: number;
  reorderLevel?: number;
  discontinued!: number;
  orderDetailsCollection = new Collection<OrderDetails>(this);
}

export const ProductsSchema = defineEntity({
  class: Products,
  properties: {
    productId: p.smallint().primary().autoincrement(false),
    productName: p.string().length(40),
    supplier: () => p.manyToOne(Suppliers).ref().name('supplier_id').updateRule('no action').deleteRule('no action').nullable(),
    category: () => p.manyToOne(Categories).ref().name('category_id').updateRule('no action').deleteRule('no action').nullable(),
    quantityPerUnit: p.string().length(20).nullable(),
    unitPrice: p.float().nullable(),
    unitsInStock: p.smallint().nullable(),
    unitsOnOrder: p.smallint().nullable(),
    reorderLevel: p.smallint().nullable(),
    discontinued: p.integer(),
    orderDetailsCollection: () => p.oneToMany(OrderDetails).mappedBy('product'),
  },
});
