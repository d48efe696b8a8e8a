import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test, vi } from 'vitest';
import { startModel } from '../support/start-model.ts';

const Meter = defineEntity({ name: 'Meter', properties: { id: p.text().primary(), reading: p.integer() } });
const sql = "insert into meter values ('a', 0); alter table meter add check (reading >= 0)";
const startMeters = () => startModel({ entities: [Meter], aggregates: { meter: [Meter] }, sql });
const raise = (meter: { reading: number }) => void meter.reading++;
const overdraw = (meter: object) => void Object.assign(meter, { reading: -1 });
const interrupt = (how: string) => `select pg_${how}_backend(pg_backend_pid()), pg_sleep(10)`;

test.for(['cancel', 'terminate'])(
  'a %s at any statement of a commit leaves each event whole, and once',
  async (how) => {
    const model = await startMeters();
    let count = 1;
    const interruptAt = (place: number) => {
      const { connection } = model.store.sessions.writer;
      const send = connection.pipeline.bind(connection);
      vi.spyOn(connection, 'pipeline').mockImplementationOnce((statements) => {
        count = statements.length;
        return send(statements.with(place, interrupt(how)));
      });
    };
    for (let place = 0; place < count; place++) {
      interruptAt(place);
      expect(await model.on('meter/a', overdraw)).toMatchObject({ outcome: 'failed' });
      interruptAt(place);
      expect(await model.on('meter/a', raise)).toMatchObject({ outcome: 'applied' });
    }
    expect(count).toBeGreaterThan(4);
    expect(await model.rows('select reading from meter')).toEqual([count]);
    expect(await model.rows('select count(*)::int from stateroom.event group by outcome')).toEqual([count, count]);
    await model.expectInStep();
  },
);

test('the engine goes on when the rollback of a refused group is cancelled', async () => {
  const model = await startMeters();
  const { connection } = model.store.sessions.writer;
  const send = connection.query.bind(connection);
  // In a transaction that has failed, any other statement fails as a cancelled rollback would.
  vi.spyOn(connection, 'query').mockImplementation((text) =>
    send(/^(rollback|commit)$/.test(String(text)) ? 'select' : text),
  );
  expect(await model.on('meter/a', overdraw)).toMatchObject({ outcome: 'failed' });
  expect(await model.on('meter/a', raise)).toMatchObject({ outcome: 'applied' });
  expect(await model.rows('select reading from meter')).toEqual([1]);
});
