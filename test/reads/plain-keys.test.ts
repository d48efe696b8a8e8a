import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, expectTypeOf, test } from 'vitest';
import { defineAggregate, defineApp, startEngine } from '../../src/index.ts';
import { createDatabase } from '../support/database.ts';
import { silentLogger } from '../support/silent-logger.ts';

const Site = defineEntity({ name: 'Site', properties: { id: p.integer().primary() } });
const Range = defineEntity({ name: 'Range', embeddable: true, properties: { low: p.integer(), high: p.integer() } });
const Probe = defineEntity({
  name: 'Probe',
  properties: {
    id: p.integer().primary(),
    site: () => p.manyToOne(Site).mapToPk().nullable(),
    ranges: () => p.embedded(Range).array(),
    note: p.text().lazy().ref().nullable(),
    gain: p.float(),
    drift: p.double(),
    host: p.string().columnType('inet').nullable(),
  },
});
const probes = defineAggregate(Probe, {
  indexes: ['site', 'gain', 'drift', 'host'],
  views: { brief: ['site', 'ranges.low', 'note'] },
});

test('views and indexes take a relation mapped to its key, parts of an array, and floats of any size', async () => {
  const app = defineApp({
    orm: { entities: [Site, Range, Probe] },
    aggregates: [probes],
    external: [Site],
    async setup({ em, schema }) {
      await em.execute(await schema.getCreateSchemaSQL({ wrap: false }));
      await em.execute(`insert into site values (7); insert into probe (id, site_id, ranges, gain, drift)
        values (1, 7, '[{"low": 1, "high": 2}]', 1500000, 1e-7), (2, null, '[]', 0.1, 0)`);
    },
  });
  await using engine = await startEngine(app, { databaseUrl: (await createDatabase()).url, logger: silentLogger });
  const brief = (await engine.read(probes, 1, { view: 'brief' }))!;
  expect(brief).toEqual({ site: 7, ranges: [{ low: 1 }], note: null });
  expectTypeOf(brief).toEqualTypeOf<{ site: number | null; ranges: { low: number }[]; note: string | null }>();
  expect((await engine.list(probes)).items.map(({ view }) => view.site)).toEqual([7, null]);

  for (const [where, key] of [
    [{ site: 7 }, '1'],
    [{ gain: 1_500_000 }, '1'],
    [{ drift: 1e-7 }, '1'],
    [{ site: null, gain: 0.1, drift: -0, host: null }, '2'],
  ] as const)
    expect((await engine.list(probes, { where })).items.map((item) => item.key)).toEqual([key]);
  await expect(engine.list(probes, { where: { host: '10.0.0.1' } })).rejects.toThrow('only PostgreSQL can compare');
});
