import { defineEntity, p, Type } from '@mikro-orm/postgresql';
import type { Any } from '../support/start-model.ts';

export class Colour {
  constructor(readonly hex: string) {}
}

class ColourType extends Type<Colour | null, string | null> {
  override convertToDatabaseValue = (value: Colour | null) => value && `#${value.hex}`;
  override convertToJSValue = (value: Any) => (typeof value === 'string' ? new Colour(value.slice(1)) : value);
  override getColumnType = () => 'text';
}

/**
 * A model with every supported feature. Each call makes new classes. A `plain` one goes without those that keep an
 * entity from the compiled hydrator and the short flush, so that these are compared with MikroORM too.
 */
export function projectModel(plain: boolean) {
  const full = (part: object): Any => (plain ? {} : part);
  const alive: Any = { alive: { cond: { deleted: false }, default: true } };
  const Place: Any = defineEntity({
    name: 'Place',
    embeddable: true,
    properties: { cityName: p.text(), floor: p.integer().nullable(), since: p.datetime().nullable() },
  });
  const Country: Any = defineEntity({
    name: 'Country',
    properties: { id: p.character().length(2).primary(), projects: () => p.oneToMany(Project).mappedBy('country') },
  });
  const Tag: Any = defineEntity({
    name: 'Tag',
    filters: alive,
    // No inverse side: through one that is not loaded, MikroORM inserts a pair that was added and removed again.
    properties: { id: p.integer().primary(), deleted: p.boolean() },
  });
  const Audited: Any = defineEntity({
    name: 'Audited',
    abstract: true,
    properties: {
      updates: p
        .integer()
        .onCreate(() => 0)
        .onUpdate((entity: Any) => entity.updates + 1),
    },
  });
  const Project: Any = defineEntity({
    name: 'Project',
    extends: Audited,
    checks: [{ expression: 'score < 90' }],
    hooks: full({ beforeUpdate: [({ entity }: Any) => void Object.assign(entity, { doubled: entity.score * 2 })] }),
    properties: {
      id: p.text().primary(),
      version: p.integer().version(),
      slug: p
        .string()
        .length(4)
        .nullable()
        .unique(!plain as Any),
      score: p.integer().default(1),
      doubled: p.integer().nullable(),
      seen: p.text().nullable().lazy(),
      price: p.decimal().precision(8).scale(2).nullable(),
      ratio: p.float().nullable(),
      big: p.bigint().nullable(),
      day: p.date().nullable(),
      at: p.datetime().length(2).nullable(),
      bytes: p.blob().nullable(),
      words: p.array().nullable(),
      data: p.json().nullable(),
      state: p.enum(['draft', 'open', 'done']).nativeEnumName('state').default('draft'),
      colour: p.type(ColourType).nullable(),
      ...full({
        partner: () => p.manyToOne(Project).nullable().deleteRule('set null'),
        charter: () => p.oneToOne(Charter).inversedBy('project').nullable().orphanRemoval(),
        site: () => p.embedded(Place).nullable(),
        office: () => p.embedded(Place).object().nullable(),
        stops: () => p.embedded(Place).array().nullable(),
      }),
      country: () => p.manyToOne(Country).inversedBy('projects').ref().nullable(),
      tags: () => p.manyToMany(Tag).orderBy({ id: 'desc' }),
      budget: () => p.oneToOne(Budget).mappedBy('project').nullable().orphanRemoval(),
      tasks: () => p.oneToMany(Task).mappedBy('project').orphanRemoval().orderBy({ code: 'asc' }),
      members: () => p.oneToMany(Member).mappedBy('project').orphanRemoval(),
    },
  });
  const Charter: Any = defineEntity({
    name: 'Charter',
    properties: {
      id: p.uuid().primary().defaultRaw('gen_random_uuid()'),
      text: p.text(),
      ...full({ project: () => p.oneToOne(Project).mappedBy('charter').nullable() }),
    },
  });
  const Budget: Any = defineEntity({
    name: 'Budget',
    properties: {
      project: () => p.oneToOne(Project).inversedBy('budget').primary().deleteRule('cascade'),
      amount: p.integer(),
    },
  });
  const Task: Any = defineEntity({
    name: 'Task',
    extends: Audited,
    ...full({ discriminatorColumn: 'kind', discriminatorValue: 'task' }),
    filters: alive,
    properties: {
      id: p.integer().primary(),
      code: p.integer(),
      deleted: p.boolean().default(false),
      hours: p.integer().default(0),
      project: () =>
        p
          .manyToOne(Project)
          .inversedBy('tasks')
          .deleteRule('cascade')
          .filters(false as Any),
      ...full({ after: () => p.manyToOne(Task).nullable().deleteRule('set null') }),
      notes: () => p.oneToMany(Note).mappedBy('task').orphanRemoval().orderBy({ seq: 'asc' }),
    },
  });
  const Bug: Any = plain
    ? Task
    : defineEntity({
        name: 'Bug',
        extends: Task,
        discriminatorValue: 'bug',
        properties: { details: p.json().nullable() },
      });
  const Note: Any = defineEntity({
    name: 'Note',
    properties: {
      task: () => p.manyToOne(Task).inversedBy('notes').primary().deleteRule('cascade'),
      seq: p.integer().primary(),
      text: p.text(),
    },
  });
  const Member: Any = defineEntity({
    name: 'Member',
    properties: {
      project: () => p.manyToOne(Project).inversedBy('members').primary().deleteRule('cascade'),
      person: () => p.manyToOne(Person).primary().deleteRule('cascade'),
      role: p.text(),
    },
  });
  const Person: Any = defineEntity({
    name: 'Person',
    schema: 'staff',
    properties: {
      team: p.text().primary(),
      number: p.integer().primary(),
      name: p.text(),
      credit: p.integer().default(0),
      bonus: p.integer().generated('(credit * 3) stored').nullable(),
      shifts: () => p.oneToMany(Shift).mappedBy('person').orphanRemoval().orderBy({ code: 'asc' }),
    },
  });
  const Shift: Any = defineEntity({
    name: 'Shift',
    schema: 'staff',
    properties: {
      id: p.bigint().primary().generated('identity'),
      code: p.integer(),
      label: p.text().defaultRaw("upper('day')"),
      person: () => p.manyToOne(Person).inversedBy('shifts').deleteRule('cascade'),
    },
  });
  return { Place, Country, Tag, Audited, Project, Charter, Budget, Task, Bug, Note, Member, Person, Shift };
}

export type ProjectModel = ReturnType<typeof projectModel>;

export const projectSql = `
  insert into country values ('DE'), ('FR');
  insert into tag select id, id = 3 from generate_series(1, 4) id;
  create function shout() returns trigger language plpgsql as $$ begin new.name := upper(new.name); return new; end $$;
  create trigger shout before insert or update on staff.person for each row execute function shout()`;

const taskCode = (column: string) =>
  `(select code from task other where to_jsonb(other.id) = to_jsonb(t) -> '${column}')`;

/** Every table, with each generated key replaced by something that names its row. */
export const projectDump = `select json_build_object(${Object.entries({
  project:
    "to_jsonb(t) - 'charter_id' || jsonb_build_object('charter', (select text from charter c where c.id::text = to_jsonb(t) ->> 'charter_id'))",
  project_tags: 'to_jsonb(t)',
  charter: "to_jsonb(t) - 'id'",
  budget: 'to_jsonb(t)',
  task: `to_jsonb(t) - 'id' || jsonb_build_object('after_id', ${taskCode('after_id')})`,
  note: `to_jsonb(t) || jsonb_build_object('task_id', ${taskCode('task_id')})`,
  member: 'to_jsonb(t)',
  'staff.person': 'to_jsonb(t)',
  'staff.shift': "to_jsonb(t) - 'id'",
}).map(([table, row]) => `'${table}', array(select ${row} from ${table} t order by 1)`)}) as tables`;
