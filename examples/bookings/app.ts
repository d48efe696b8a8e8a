// A reservation holds its seats for a quarter of an hour. Unless it is paid by then, they go back on sale.
import { defineAggregate, defineApp } from 'stateroom';
import { z } from 'zod';
import { Booking, createTables, Show } from './entities.ts';

export const holdMs = 15 * 60_000;

const Seats = z.object({ seats: z.int().positive() });

export const shows = defineAggregate(Show)
  .create('open-show', Seats, ({ key, data }, { em }) => em.create(Show, { id: key, freeSeats: data.seats }))
  .on('return-seats', Seats, (show, { data }) => {
    show.freeSeats += data.seats;
  });

export const bookings = defineAggregate(Booking)
  .create(
    'reserve',
    Seats.extend({ show: z.string() }),
    ({ key, data }, { em, involved, reject, timers }) => {
      const show = involved.get(shows, data.show);
      if (show.freeSeats < data.seats) reject('too few seats are left');
      show.freeSeats -= data.seats;
      timers.schedule('expiry', { type: 'expire', afterMs: holdMs });
      return em.create(Booking, { id: key, showId: show.id, seats: data.seats, status: 'reserved' });
    },
    { involves: ({ data }) => [[shows, data.show]] },
  )
  .on('pay', z.object({}), (booking, _event, { emit, reject, timers }) => {
    if (booking.status !== 'reserved') reject(`the booking is ${booking.status}`);
    booking.status = 'confirmed';
    timers.cancel('expiry');
    emit({ topic: 'tickets', type: 'booking-confirmed', data: { show: booking.showId, seats: booking.seats } });
  })
  .on('expire', z.object({}), (booking, _event, { emit, reject }) => {
    // A cancelled timer never fires, but any source can send this type too.
    if (booking.status !== 'reserved') reject(`the booking is ${booking.status}`);
    booking.status = 'expired';
    emit({ aggregate: shows, key: booking.showId, type: 'return-seats', data: { seats: booking.seats } });
  });

export default defineApp({
  orm: { entities: [Show, Booking] },
  aggregates: [shows, bookings],
  setup: ({ em }) => em.execute(createTables),
});
