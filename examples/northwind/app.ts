import { ref } from '@mikro-orm/core';
import { defineAggregate, defineApp } from 'stateroom';
import { z } from 'zod';
import { Categories } from './entities/Categories.ts';
import { CustomerDemographics } from './entities/CustomerDemographics.ts';
import { Customers } from './entities/Customers.ts';
import { Employees } from './entities/Employees.ts';
import { OrderDetails } from './entities/OrderDetails.ts';
import { Orders } from './entities/Orders.ts';
import { Products } from './entities/Products.ts';
import { Region } from './entities/Region.ts';
import { Shippers } from './entities/Shippers.ts';
import { Suppliers } from './entities/Suppliers.ts';
import { Territories } from './entities/Territories.ts';
import { UsStates } from './entities/UsStates.ts';
import { ImportOrder, PlaceOrder } from './events.ts';

export const products = defineAggregate(Products, { name: 'product' }).on(
  'restock-product',
  z.object({ quantity: z.int().positive() }),
  (product, { data }) => {
    product.unitsInStock = (product.unitsInStock ?? 0) + data.quantity;
  },
);

// An order owns its lines. A line points at a product, which is another aggregate, and so holds only its key.
export const orders = defineAggregate(Orders, { name: 'order', owns: ['orderDetailsCollection'] })
  .create('import-order', ImportOrder, ({ key, data: { lines, ...columns } }, { em }) => {
    // A key is enough for a relation. One that names no customer, employee or shipper rejects the event.
    const order = em.create(Orders, { ...columns, orderId: Number(key) });
    for (const line of lines) em.create(OrderDetails, { ...line, order });
    return order;
  })
  .create(
    'place-order',
    PlaceOrder,
    ({ key, time, data }, { em, references, involved, reject }) => {
      const customer = references.get(Customers, data.customer);
      const order = em.create(Orders, {
        orderId: Number(key),
        orderDate: dayOf(time),
        customer,
        shipName: customer.companyName,
        shipAddress: customer.address,
        shipCity: customer.city,
        shipRegion: customer.region,
        shipPostalCode: customer.postalCode,
        shipCountry: customer.country,
      });
      for (const { product: id, quantity } of data.lines) {
        const product = involved.get(products, id);
        const inStock = product.unitsInStock ?? 0;
        // Rejecting also gives back what the earlier lines took.
        if (inStock < quantity) reject(`only ${inStock} of ${product.productName} are in stock`);
        product.unitsInStock = inStock - quantity;
        em.create(OrderDetails, { order, product, quantity, unitPrice: product.unitPrice ?? 0, discount: 0 });
      }
      return order;
    },
    // The products are locked with the order, and commit with it.
    { involves: ({ data }) => data.lines.map(({ product }) => [products, product]) },
  )
  .on(
    'ship-order',
    z.object({ shipper: z.int(), freight: z.number().nonnegative() }),
    (order, { time, data }, context) => {
      if (order.shippedDate) context.reject(`it was shipped on ${order.shippedDate}`);
      order.shippedDate = dayOf(time);
      order.shipVia = ref(context.references.get(Shippers, data.shipper));
      order.freight = data.freight;
    },
  );

function dayOf(time: Date): string {
  return time.toISOString().slice(0, 10);
}

const references = [
  Categories,
  CustomerDemographics,
  Customers,
  Employees,
  Region,
  Shippers,
  Suppliers,
  Territories,
  UsStates,
];

export default defineApp({
  orm: { entities: [Orders, OrderDetails, Products, ...references] },
  aggregates: [orders, products],
  references,
});
