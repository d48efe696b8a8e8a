import { defineEntity, p } from '@mikro-orm/postgresql';
import { z } from 'zod';
import { defineAggregate, defineApp } from '../../src/index.ts';

export const tablesSql = 'create table parcel (id text primary key, grams integer not null, state text not null)';

const Parcel = defineEntity({
  name: 'Parcel',
  properties: { id: p.text().primary(), grams: p.integer(), state: p.text() },
});

/** Leaves something in each of Stateroom's tables. Until it is mended, its scale is broken. */
export function parcelsApp({ isMended }: { isMended: boolean }) {
  const parcels = defineAggregate(Parcel, { history: true })
    .create('post', z.object({}), ({ key }, { em, emit, timers }) => {
      emit({ topic: 'labels', type: 'print', data: { parcel: key } });
      emit({ aggregate: { name: 'parcel' }, key, type: 'sort' });
      timers.schedule('overdue', { type: 'lose', at: new Date('2020-01-08T00:00:00Z') });
      return em.create(Parcel, { id: key, grams: 0, state: 'posted' });
    })
    .on('weigh', z.object({ grams: z.int() }), (parcel, { data }) => {
      if (data.grams > 1_000 && !isMended) throw new Error('The scale is broken');
      parcel.grams = data.grams;
    })
    .on(['sort', 'lose'], z.object({}), (parcel, { type }) => {
      parcel.state += `, ${type}`;
    });
  return defineApp({ orm: { entities: [Parcel] }, aggregates: [parcels] });
}

const event = (id: string, type: string, subject: string, data = {}) =>
  Buffer.from(JSON.stringify({ id, source: 'depot', type, subject, time: '2020-01-01T00:00:00Z', data }));

export const messages = [
  event('1', 'post', 'A'),
  event('2', 'weigh', 'A', { grams: 250 }),
  event('3', 'post', 'Zoë'),
  event('4', 'weigh', 'Zoë', { grams: 4_000 }),
  event('5', 'weigh', 'Zoë', { grams: 900 }),
  Buffer.from([0xff, 0x00, 0x7b]),
].map((value, offset) => ({
  value,
  key: Buffer.from([offset, 0xfe]),
  headers: { trace: [Buffer.from('a'), Buffer.from([0])], via: Buffer.from('van') },
  timestampMs: 1_577_836_800_000 + offset,
  position: { topic: 'parcels', partition: 2, offset: String(9_007_199_254_740_993n + BigInt(offset)) },
}));
