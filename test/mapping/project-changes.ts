import { ref } from '@mikro-orm/postgresql';
import type { Any } from '../support/start-model.ts';
import { Colour, type ProjectModel } from './project-model.ts';

export interface Scope {
  readonly em: Any;
  readonly model: ProjectModel;
  /** From 0 to 99. */
  readonly n: number;
  /** Different for each change of a run. */
  readonly code: number;
  /** The person that the event involves, if there is one with that key. */
  readonly person: Any;
}

type Change = (root: Any, scope: Scope) => unknown;

const pick = (items: Iterable<Any>, n: number): Any => [...items].at(n % ([...items].length || 1));
const place = (n: number) => ({
  cityName: `c"${n % 3}`,
  floor: n % 2 ? n : null,
  since: n % 3 ? new Date(n * 1e9) : null,
});
const set = (target: Any, values: object) => void (target && Object.assign(target, values));
const tag = ({ em, model, n }: Scope) => em.findOne(model.Tag, (n % 4) + 1);

/** All that a handler can read of a project, but for generated keys. */
function describe(project: Any): string {
  const { price, ratio, big, day, at, bytes, words, data, state, colour, site, office, stops, version } = project;
  const tasks = project.tasks.map((task: Any) => [
    task.constructor.name,
    task.code,
    task.details,
    task.after?.code,
    task.notes.map((note: Any) => note.text),
  ]);
  const related = [project.country?.id, project.partner?.id, project.charter?.text, project.budget?.amount];
  const values = [price, ratio, String(big), day, at, bytes, words, data, state, colour, site, office, stops, version];
  return JSON.stringify([values, related, tasks, project.tags.map(({ id }: Any) => id), project.members.count()]);
}

/** Written against MikroORM alone, so that each runs the same with and without Stateroom. */
export const projectChanges: Record<string, Change> = {
  nothing: (project) => void describe(project),
  score: (project, { n }) => set(project, { score: n }),
  slug: (project, { n }) => set(project, { slug: [null, 'a', 'b', 'too long'][n % 4] }),
  numbers: (project, { n }) =>
    set(project, { price: `${n % 5}.005`, ratio: (n * 1234.567) / 7, big: 2n ** 60n + BigInt(n) }),
  times: (project, { n }) => set(project, { day: `2020-02-${10 + (n % 19)}`, at: new Date(1.6e12 + n * 1_237) }),
  values: (project, { n }) =>
    set(project, {
      bytes: Buffer.from([n, 0]),
      words: ['a b', `${n % 3}`],
      data: { zebra: n % 3, list: [1], a: { b: null } },
      state: pick(['draft', 'open', 'done'], n),
      colour: new Colour(`00${n % 2}`),
    }),
  clear: (project, { n }) =>
    set(project, { [pick('price at words data colour site office stops country partner'.split(' '), n)]: null }),
  // No date here: MikroORM misses a change to one that is made in place.
  inPlace: (project, { n }) =>
    pick(
      [
        () => project.data?.list.push(n),
        () => project.words?.push(`w${n}`),
        () => project.bytes?.fill(n),
        () => set(project.site, { floor: n }),
        () => set(project.office, { floor: n }),
        () => project.stops?.pop(),
        () => set(project.colour, { hex: 'fff' }),
      ],
      n,
    )(),
  places: (project, { em, n }) =>
    em.assign(project, { site: place(n), office: place(n + 1), stops: [place(n), place(2)] }),
  country: (project, { em, model, n }) =>
    set(project, { country: ref(em.getReference(model.Country, pick(['DE', 'FR', 'XX'], n)) as Any) }),
  partner: (project, { em, model, n }) => set(project, { partner: em.getReference(model.Project, `p${n % 3}` as Any) }),
  addTag: async (project, scope) => project.tags.add([await tag(scope)].filter(Boolean)),
  dropTag: (project, { n }) => project.tags.remove([pick(project.tags, n)].filter(Boolean)),
  setTags: async (project, scope) =>
    project.tags.set([await tag(scope), await tag({ ...scope, n: 0 })].filter(Boolean)),
  charter: (project, { em, model, n, code }) =>
    set(project, { charter: n % 3 ? em.create(model.Charter, { text: `c${code}` }) : null }),
  editCharter: (project, { code }) => set(project.charter, { text: `e${code}` }),
  budget: (project, { em, model, n }) =>
    project.budget ? set(project.budget, { amount: n }) : em.create(model.Budget, { project, amount: n }),
  dropBudget: (project) => project.budget && set(project, { budget: null }),
  addTask: (project, { em, model, n, code }) =>
    project.tasks.add(em.create(model.Task, { project, code, after: n % 2 ? pick(project.tasks, n) : null })),
  addBug: (project, { em, model, code }) =>
    em.create(model.Bug, { project, code, details: { z: 1, ab: [code] }, notes: [{ seq: 1, text: 'new' }] }),
  editTask: (project, { n }) => set(pick(project.tasks, n), { hours: n }),
  linkTask: (project, { n }) => set(pick(project.tasks, n), { after: pick(project.tasks, n >> 2) }),
  hideTask: (project, { n }) => set(pick(project.tasks, n), { deleted: true }),
  // Not a new one with notes, for which MikroORM sends a delete that names no column.
  dropTask: (project, { n }) =>
    project.tasks.remove([pick(project.tasks, n)].filter((task) => task?.id || task?.notes.isEmpty())),
  addNote: (project, { em, model, n, code }) => {
    const task = pick(project.tasks, n);
    task?.notes.add(em.create(model.Note, { task, seq: code + 2, text: `n${n}` }));
  },
  editNote: (project, { n }) => set(pick(pick(project.tasks, n)?.notes ?? [], n), { text: `e${n}` }),
  dropNotes: (project, { n }) => pick(project.tasks, n)?.notes.removeAll(),
  join: (project, { em, model, n, person }) => {
    const member = project.members.find((each: Any) => each.person === person);
    if (member) member.role = `r${n}`;
    else if (person) em.create(model.Member, { project, person, role: 'new' });
  },
  leave: (project, { person }) => project.members.remove((each: Any) => each.person === person),
  pay: (project, { n, person }) => person && set(person, { credit: person.credit + n + (project.score % 2) }),
  flush: (_project, { em }) => em.flush(),
  throw: (_project, { n }) => {
    if (n % 2) throw new Error('no');
  },
};

/** Writes down what the handler was given, before it changes anything. */
export function look(project: Any): void {
  project.seen = describe(project);
}

export const personChanges: Record<string, Change> = {
  rename: (person, { n }) => set(person, { name: `${person.name.slice(-3)}x${person.bonus ?? 0}-${n}` }),
  credit: (person, { n }) => set(person, { credit: n }),
  addShift: (person, { em, model, code }) => em.create(model.Shift, { person, code }),
  editShift: (person, { n }) => set(pick(person.shifts, n), { label: `l${n}` }),
  dropShift: (person, { n }) => person.shifts.remove([pick(person.shifts, n)].filter(Boolean)),
};
