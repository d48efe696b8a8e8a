import { Socket } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { scenario } from '../../src/testing/index.ts';
import { Cart, carts, Product, shop } from '../testing/fixtures.ts';

test('logic is tested without a database: real handlers, hooks and orphan removal run on given rows', async () => {
  const connect = vi.spyOn(Socket.prototype, 'connect');
  onTestFinished(() => connect.mockRestore());
  const { writes, state } = await scenario(shop)
    .givenRows(Product, { id: 1, price: '10.00' })
    .givenRows(Cart, { id: 'c', items: [{ product: 1 }] })
    .givenEvents({ type: 'add', subject: 'c', data: 1 })
    .when({ type: 'empty', subject: 'c', data: {} });
  expect(writes.filter(({ entity }) => entity === 'Item').map(({ operation }) => operation)).toEqual([
    'delete',
    'delete',
  ]);
  expect(state(carts, 'c')?.total).toBe('10.01');
  expect(state(carts, 'c')?.edits).toBeGreaterThan(0);
  expect(connect).not.toHaveBeenCalled();
});
