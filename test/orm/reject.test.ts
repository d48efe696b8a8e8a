import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { ended, startModel } from '../support/start-model.ts';

const Gauge = defineEntity({ name: 'Gauge', properties: { id: p.text().primary(), level: p.integer() } });

test('an event stays rejected when its handler catches that, or wraps it in an error of its own', async () => {
  const model = await startModel({
    entities: [Gauge],
    aggregates: { gauge: [Gauge] },
    sql: "insert into gauge values ('g', 0)",
  });
  const catching = (then: () => void) =>
    model.on('gauge/g', (gauge, { reject }) => {
      gauge.level = 9;
      try {
        reject('too high');
      } catch {
        then();
      }
    });
  const wrap = () => {
    throw new Error('wrapped');
  };
  for (const then of [() => {}, wrap])
    expect(await catching(then)).toMatchObject(ended('rejected', 'REJECTED', 'too high'));
  expect(await model.rows('select level from gauge')).toEqual([0]);
});

test('a handler may pass on a copy of its context', async () => {
  const model = await startModel({ entities: [Gauge], aggregates: { gauge: [Gauge] } });
  const names = await model.see('gauge/g', (_none, context) => Object.keys({ ...context }));
  expect(names.toSorted()).toEqual(['em', 'emit', 'involved', 'log', 'references', 'reject', 'timers']);
});
