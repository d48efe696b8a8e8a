import { scenario } from 'stateroom/testing';
import { expect, test } from 'vitest';
import app, { orders, products } from './app.ts';
import { Customers } from './entities/Customers.ts';
import { Products } from './entities/Products.ts';
import { Shippers } from './entities/Shippers.ts';

const stocked = scenario(app)
  .givenRows(Customers, { customerId: 'ALFKI', companyName: 'Alfreds Futterkiste' })
  .givenRows(Shippers, { shipperId: 1, companyName: 'Speedy Express' })
  .givenRows(
    Products,
    { productId: 1, productName: 'Chai', unitPrice: 18, unitsInStock: 10, discontinued: 0 },
    { productId: 2, productName: 'Chang', unitPrice: 19, unitsInStock: 3, discontinued: 0 },
  );

function place(chai: number, chang: number) {
  const lines = [
    { product: 1, quantity: chai },
    { product: 2, quantity: chang },
  ];
  return { type: 'place-order', subject: '1', data: { customer: 'ALFKI', lines } };
}

test("an order takes its products from stock, at today's prices", async () => {
  const { state } = await stocked.when(place(4, 3));
  expect(state(orders, 1)?.orderDetailsCollection.map(({ unitPrice }) => unitPrice)).toEqual([18, 19]);
  expect([state(products, 1)?.unitsInStock, state(products, 2)?.unitsInStock]).toEqual([6, 0]);
});

test('an order that one product cannot fill takes nothing of the others', async () => {
  const { reason, state } = await stocked.when(place(4, 4));
  expect(reason?.message).toBe('only 3 of Chang are in stock');
  expect([state(orders, 1), state(products, 1)?.unitsInStock]).toEqual([undefined, 10]);
});

test('an order is shipped once', async () => {
  const ship = { type: 'ship-order', subject: '1', time: '1998-05-06T10:00:00Z', data: { shipper: 1, freight: 8.53 } };
  const { outcome, reason } = await stocked.givenEvents(place(1, 1), ship).when(ship);
  expect([outcome, reason?.message]).toEqual(['rejected', 'it was shipped on 1998-05-06']);
});
