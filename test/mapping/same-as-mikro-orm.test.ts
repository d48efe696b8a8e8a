import { MikroORM } from '@mikro-orm/postgresql';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { createDatabase } from '../support/database.ts';
import { type Any, startModel } from '../support/start-model.ts';
import { look, personChanges, projectChanges } from './project-changes.ts';
import { type ProjectModel, projectDump, projectModel, projectSql } from './project-model.ts';

const firstSeed = Number(process.env.STATEROOM_TEST_SEED ?? 1);
const numRuns = Number(process.env.STATEROOM_TEST_RUNS ?? 3);
const notInPlain = ['partner', 'charter', 'editCharter', 'places', 'linkTask'];

const eventOf = (aggregate: 'project' | 'person', names: string[]) =>
  fc.record({
    aggregate: fc.constant(aggregate),
    key: fc.nat(2),
    person: fc.nat(2),
    removes: fc.nat(15).map((n) => n === 7),
    looks: fc.boolean(),
    changes: fc.array(fc.tuple(fc.constantFrom(...names), fc.nat(99)), { maxLength: 4 }),
  });
const anyEvent = (isPlain: boolean) =>
  fc.oneof(
    {
      arbitrary: eventOf(
        'project',
        Object.keys(projectChanges).filter((name) => !isPlain || !notInPlain.includes(name)),
      ),
      weight: 5,
    },
    { arbitrary: eventOf('person', Object.keys(personChanges)), weight: 1 },
  );
type Event = ReturnType<typeof anyEvent> extends fc.Arbitrary<infer Value> ? Value : never;

const keyOf = ({ aggregate, key }: Event): Any => (aggregate === 'project' ? `p${key}` : ['a', key]);
const involvesPerson = ({ changes }: Event) => changes.some(([name]) => ['join', 'leave', 'pay'].includes(name));

async function handle(event: Event, index: number, found: Any, person: Any, em: Any, model: ProjectModel) {
  if (event.removes) return void (found && em.remove(found));
  const isProject = event.aggregate === 'project';
  if (found && isProject && event.looks) look(found);
  const root =
    found ??
    (isProject
      ? em.create(model.Project, { id: keyOf(event) })
      : em.create(model.Person, { team: 'a', number: event.key, name: 'new' }));
  for (const [step, [name, n]] of event.changes.entries()) {
    await (isProject ? projectChanges : personChanges)[name]!(root, { em, model, n, code: index * 4 + step, person });
  }
}

test.for(['full', 'plain'])(
  'random changes to a %s model end as with MikroORM, one fresh load and transaction for each',
  {
    timeout: 60_000 + numRuns * 20_000,
  },
  async (kind) => {
    const isPlain = kind === 'plain';
    const owned = {
      project: ['budget', 'tasks.notes', 'members', 'tags', ...(isPlain ? [] : ['charter'])],
      person: ['shifts'],
    };
    const [ours, theirs] = [projectModel(isPlain), projectModel(isPlain)];
    const engine = await startModel({
      entities: [...new Set(Object.values(ours))],
      aggregates: { project: [ours.Project, ...owned.project], person: [ours.Person, ...owned.person] },
      references: [ours.Country, ours.Tag],
      external: isPlain ? [ours.Charter] : [],
      sql: projectSql,
    });
    const plain = await createDatabase();
    const orm = await MikroORM.init({
      entities: [...new Set(Object.values(theirs))],
      clientUrl: plain.url,
      useBatchUpdates: false,
    });
    onTestFinished(() => orm.close());
    await plain.query(`${await orm.schema.getCreateSchemaSQL()}; ${projectSql}`);

    const withStateroom = (event: Event, index: number) =>
      engine.upsert(
        [event.aggregate, keyOf(event)],
        (root, { em, involved }) => {
          const person = involvesPerson(event) ? involved.find(engine.aggregates.person!, ['a', event.person]) : null;
          return handle(event, index, root, person, em, ours);
        },
        involvesPerson(event) ? [['person', ['a', event.person]]] : [],
      );
    const withMikroOrm = (event: Event, index: number) =>
      orm.em.fork().transactional(async (em) => {
        const load = (aggregate: Event['aggregate'], key: Any) =>
          aggregate === 'project'
            ? em.findOne(theirs.Project, key, { populate: [...owned.project, 'seen'] as Any })
            : em.findOne(theirs.Person, { team: key[0], number: key[1] }, { populate: owned.person as Any });
        const root = await load(event.aggregate, keyOf(event));
        await handle(
          event,
          index,
          root,
          involvesPerson(event) ? await load('person', ['a', event.person]) : null,
          em,
          theirs,
        );
      });

    const failures: unknown[] = [];
    let applied = 0;
    /** Submits `atOnce` events at a time, and compares the tables after each such batch. */
    const check = async (events: Event[], atOnce: number, name: string) => {
      const empty = 'delete from project; delete from charter; delete from staff.person';
      await Promise.all([plain.query(empty), engine.database.query(empty)]);
      await engine.core.reload(
        [0, 1, 2].flatMap((key) => [
          { aggregate: 'project', key: `p${key}` },
          { aggregate: 'person', key: `["a","${key}"]` },
        ]),
      );
      for (let start = 0; start < events.length; start += atOnce) {
        const batch = events.slice(start, start + atOnce);
        const results = await Promise.all(batch.map((event, index) => withStateroom(event, start + index)));
        const where = `${name}, event ${start}: ${JSON.stringify(batch[0])}`;
        for (const [index, event] of batch.entries()) {
          const error = await withMikroOrm(event, start + index).catch((thrown: Error) => thrown);
          const { outcome, reason } = results[index]!;
          expect(outcome === 'applied', `${where}: ${reason?.message ?? error}`).toBe(!error);
          if (!error) applied++;
        }
        expect(await engine.database.query(projectDump), where).toEqual(await plain.query(projectDump));
        await engine.expectInStep();
      }
    };
    for (let seed = firstSeed; seed < firstSeed + numRuns; seed++) {
      const events = fc.sample(anyEvent(isPlain), { seed, numRuns: 60, unbiased: true });
      // One at a time, a difference names its event. If there is none then, the fault lies in the grouping.
      const error = await check(events, events.length, `seed ${seed}, grouped`).catch((grouped) =>
        check(events, 1, `seed ${seed}`).then(
          () => grouped,
          (single) => single,
        ),
      );
      if (error) failures.push(error);
    }
    if (failures.length > 0) throw new AggregateError(failures);

    expect(applied).toBeGreaterThan(numRuns * 10);
    expect(Math.max(...engine.takeGroups().map(({ entries }) => entries.length))).toBeGreaterThan(3);
  },
);
