import { scenario } from 'stateroom/testing';
import { expect, test } from 'vitest';
import app, { bookings, holdMs, shows } from './app.ts';
import { Show } from './entities.ts';

const open = scenario(app).givenRows(Show, { id: 'hamlet', freeSeats: 10 });
const reserve = { type: 'reserve', subject: 'b1', time: '2025-03-01T10:00:00Z', data: { show: 'hamlet', seats: 2 } };
const reserved = open.givenEvents(reserve);

test('a reservation takes its seats and sets a timer', async () => {
  const { state, timers } = await open.when(reserve);
  expect(state(shows, 'hamlet')?.freeSeats).toBe(8);
  expect(timers).toMatchObject([{ key: 'b1', name: 'expiry', at: new Date('2025-03-01T10:15:00Z') }]);
});

test('a payment in time issues the tickets and cancels the timer', async () => {
  const { emitted, timers } = await reserved.givenTimePassed(holdMs - 1).when({ type: 'pay', subject: 'b1' });
  expect(emitted).toMatchObject([{ topic: 'tickets', key: 'b1', data: { show: 'hamlet', seats: 2 } }]);
  expect(timers).toEqual([]);
});

test('an unpaid reservation expires, and its seats go back on sale', async () => {
  const { state, followUps } = await reserved.whenTimePasses(holdMs);
  expect(followUps.map(({ type, outcome }) => `${type} ${outcome}`)).toEqual([
    'expire applied',
    'return-seats applied',
  ]);
  expect(state(bookings, 'b1')?.status).toBe('expired');
  expect(state(shows, 'hamlet')?.freeSeats).toBe(10);
});

test('a late payment is rejected', async () => {
  const { reason } = await reserved.when({ type: 'pay', subject: 'b1', time: '2025-03-01T10:20:00Z' });
  expect(reason?.message).toBe('the booking is expired');
});
