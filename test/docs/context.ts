// What a code block in the manual may use without importing it. scripts/check-docs.ts compiles them; nothing runs.
import { defineEntity, p } from '@mikro-orm/postgresql';
import { type App, type CloudEvent, defineAggregate, type Engine } from 'stateroom';
import type { Scenario } from 'stateroom/testing';
import { z } from 'zod';

export { defineEntity, p } from '@mikro-orm/postgresql';
export { defineAggregate, defineApp, StateroomError, startEngine } from 'stateroom';
export { scenario } from 'stateroom/testing';
export { z } from 'zod';
export { bookings, shows } from '../../examples/bookings/app.ts';
export { Booking, Show } from '../../examples/bookings/entities.ts';
export { default as app, fines } from '../../examples/fines/app.ts';
export { Article, entities, Fine, VehicleClass } from '../../examples/fines/entities.ts';

export declare const aggregates: App['aggregates'];
export declare const databaseUrl: string;
export declare const engine: Engine;
export declare const event: CloudEvent;
export declare const orm: App['orm'];
export declare const remind: (fine: object) => void;
export declare const reserved: Scenario;

export const Reserve = z.object({ showId: z.string(), seats: z.int() });
export const Row = z.object({ id: z.int(), name: z.string() });
export const Transfer = z.object({ to: z.string(), cents: z.int() });

const id = p.integer().primary();
export const AuditLog = defineEntity({ name: 'AuditLog', properties: { id } });
export const Country = defineEntity({ name: 'Country', properties: { id } });
export const Currency = defineEntity({ name: 'Currency', properties: { id } });
export const Product = defineEntity({ name: 'Product', properties: { id, name: p.text() } });

const Part = defineEntity({ name: 'Part', properties: { id } });
const Line = defineEntity({ name: 'Line', properties: { id, discounts: () => p.oneToMany(Part) } });
export const Order = defineEntity({
  name: 'Order',
  properties: { id, lines: () => p.oneToMany(Line), invoice: () => p.oneToOne(Part) },
});

const AccountSchema = defineEntity({
  name: 'Account',
  properties: {
    id: p.text().primary(),
    owner: p.text(),
    balance: p.integer().default(0),
    entries: () => p.oneToMany(Part),
  },
});
export declare class Account extends AccountSchema.class {
  withdraw(cents: number, time: Date): void;
}
export const accounts = defineAggregate(Account);
