import { defineEntity, p } from '@mikro-orm/postgresql';

export const Show = defineEntity({
  name: 'Show',
  properties: { id: p.text().primary(), freeSeats: p.integer() },
});

export const Booking = defineEntity({
  name: 'Booking',
  properties: {
    id: p.text().primary(),
    showId: p.text(),
    seats: p.integer(),
    status: p.text().$type<'reserved' | 'confirmed' | 'expired'>(),
  },
});

export const createTables = `
  create table if not exists show (id text primary key, free_seats integer not null);
  create table if not exists booking (
    id text primary key, show_id text not null, seats integer not null, status text not null
  )`;
