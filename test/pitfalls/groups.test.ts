import { defineEntity, p } from '@mikro-orm/postgresql';
import { describe, expect, test } from 'vitest';
import { type Any, type Step, startModel } from '../support/start-model.ts';

const Account: Any = defineEntity({
  name: 'Account',
  properties: {
    id: p.text().primary(),
    balance: p.integer().default(0),
    visits: p.integer().default(0),
    nick: p.text().nullable(),
    note: p.text().nullable(),
    parent: () => p.manyToOne(Account).nullable(),
    entries: () => p.oneToMany(Entry).mappedBy('account'),
  },
});
const Entry: Any = defineEntity({
  name: 'Entry',
  properties: { account: () => p.manyToOne(Account).primary(), seq: p.integer().primary(), amount: p.integer() },
});
const schema = `
  create table account (id text primary key, balance int not null default 0, visits smallint not null default 0,
    nick text, note varchar(3), parent_id text);
  create table entry (account_id text references account, seq int, amount int not null, primary key (account_id, seq));
  insert into account (id, nick) values ('a', 'ann'), ('b', 'bob'), ('c', null)`;

type Event = [key: string, step: Step];
const set = (key: string, values: object): Event => [key, (account, { em }) => em.assign(account, values)];
const create = (id: string, values = {}): Event => [id, (_none, { em }) => em.create(Account, { id, ...values })];
const remove = (key: string): Event => [key, (account, { em }) => em.remove(account)];
const post = (key: string, amount: number): Event => [
  key,
  (account, { em }) => {
    account.balance += amount;
    em.create(Entry, { account, seq: account.entries.count() + 1, amount });
  },
];
const check = 'alter table account add check (balance >= 0)';
const overdraft = [post('a', 5), post('b', 1), post('a', -9), post('a', 9), post('b', 1)];
const trigger = (head: string, body: string) =>
  `create function f() returns trigger language plpgsql as $$ begin ${body}; return new; end $$;
   create ${head} for each row execute function f()`;

interface Case {
  readonly sql?: string;
  readonly events: Event[];
  /** The first letter of each outcome. */
  readonly outcomes: string;
  readonly holdAfterFailure?: boolean;
  /** Some event commits alone, or waits to be read back, so they cannot all be staged at once. */
  readonly waits?: boolean;
}

const cases: Record<string, Case> = {
  'a skipped value that breaks a check, holding what follows': {
    sql: check,
    events: overdraft,
    outcomes: 'aafha',
    holdAfterFailure: true,
  },
  'a skipped value that breaks a check, going on': { sql: check, events: overdraft, outcomes: 'aafaa' },
  'a check over two columns that different events set': {
    sql: 'alter table account add check (visits <= balance)',
    events: [set('a', { note: 'x' }), set('a', { visits: 2 }), set('a', { balance: 2 }), set('a', { visits: 1 })],
    outcomes: 'afaa',
  },
  'values that do not fit their column': {
    events: [
      set('a', { visits: 1 }),
      set('a', { visits: 2 }),
      set('b', { visits: 40_000 }),
      set('c', { note: 'long' }),
    ],
    outcomes: 'aaff',
  },
  'a value that does not fit and is overwritten at once': {
    events: [
      set('a', { visits: 40_000 }),
      set('a', { visits: 1 }),
      set('a', { balance: null }),
      set('a', { balance: 1 }),
    ],
    outcomes: 'fafa',
    waits: true,
  },
  'unique values freed and taken across aggregates': {
    sql: 'alter table account add unique (nick)',
    events: [
      set('c', { nick: 'cat' }),
      set('c', { nick: 'ann' }),
      set('a', { nick: 'al' }),
      set('b', { nick: 'ann' }),
      create('d', { nick: 'bob' }),
      create('e', { nick: 'al' }),
      remove('a'),
      create('f', { nick: 'al' }),
    ],
    outcomes: 'afaaafaa',
  },
  'a unique value that is taken for a moment': {
    sql: 'create unique index on account (lower(nick))',
    events: [set('c', { nick: 'x' }), set('a', { nick: 'X' }), set('c', { nick: 'y' })],
    outcomes: 'afa',
  },
  'a foreign key to a row that a later event creates': {
    sql: 'alter table account add foreign key (parent_id) references account',
    events: [
      create('d'),
      create('e', { parent: 'f' }),
      set('a', { parent: 'f' }),
      create('f'),
      set('b', { parent: 'f' }),
    ],
    outcomes: 'affaa',
  },
  'a foreign key to a row that an earlier event deletes': {
    sql: 'alter table account add foreign key (parent_id) references account',
    events: [
      set('a', { parent: 'b' }),
      remove('c'),
      create('d', { parent: 'c' }),
      remove('b'),
      set('a', { parent: null }),
      create('c'),
    ],
    outcomes: 'aaffaa',
  },
  'a row that points at itself, and one that points at it before it exists': {
    sql: 'alter table account add foreign key (parent_id) references account',
    events: [create('d'), create('e', { parent: 'f' }), create('f', { parent: 'f' })],
    outcomes: 'afa',
  },
  'deferred constraints that a later event would satisfy': {
    sql: `alter table account add foreign key (parent_id) references account deferrable initially deferred,
      add unique (nick) deferrable initially deferred`,
    events: [
      post('c', 1),
      set('a', { parent: 'd' }),
      create('d'),
      set('a', { nick: 'bob' }),
      set('b', { nick: 'ben' }),
    ],
    outcomes: 'afafa',
  },
  'an event that needs its constraint deferred': {
    sql: 'alter table account add unique (nick) deferrable initially deferred',
    events: [
      post('c', 1),
      [
        'a',
        async (account, { em }) => {
          account.nick = 'bob';
          await em.flush();
          account.nick = 'al';
        },
      ],
      post('c', 1),
    ],
    outcomes: 'aaa',
  },
  'a trigger that reads what other events write': {
    sql: trigger(
      'trigger t before insert on entry',
      "new.amount := (select sum(visits) from account); if new.amount = 3 then raise 'no'; end if",
    ),
    events: [set('c', { visits: 1 }), post('a', 0), set('c', { visits: 3 }), post('b', 0), set('c', { visits: 4 })],
    outcomes: 'aaafa',
  },
  'a deferred trigger that checks a sum': {
    sql: trigger(
      'constraint trigger t after update on account initially deferred',
      "if (select sum(balance) from account) < 0 then raise 'no'; end if",
    ),
    events: [post('a', 1), post('b', -2), post('c', 5), post('b', -2)],
    outcomes: 'afaa',
    waits: true,
  },
  'a trigger that writes another aggregate': {
    sql: trigger('trigger t after insert on entry', "update account set visits = visits + 1 where id = 'c'"),
    events: [post('a', 1), ['c', (account) => Object.assign(account, { visits: account.visits * 10 })], post('b', 1)],
    outcomes: 'aaa',
    waits: true,
  },
};

describe('a group ends exactly as its events do one by one', () => {
  test.for(Object.entries(cases))('%s', async ([, { sql, events, outcomes, holdAfterFailure, waits }]) => {
    const run = async (grouped: boolean) => {
      const engine = await startModel({
        entities: [Account, Entry],
        aggregates: { account: [Account, 'entries'] },
        schema,
        sql,
        holdAfterFailure,
      });
      const send = ([key, step]: Event) => engine.upsert(`account/${key}`, step);
      const results = [];
      if (!grouped) for (const event of events) results.push(await send(event));
      else results.push(...(await (waits ? Promise.all(events.map(send)) : engine.together(() => events.map(send)))));
      if (!waits) expect(engine.takeGroups()[0]!.entries).toHaveLength(grouped ? events.length : 1);
      await engine.expectInStep();
      return {
        outcomes: results.map(({ outcome }) => outcome[0]).join(''),
        accounts: await engine.rows('select * from account order by 1'),
        entries: await engine.rows('select * from entry order by 1, 2'),
        deadLetters: await engine.rows(`select outcome, code, reason, key, holds,
          convert_from(message_value, 'utf8')::json #>> '{data,step}' as event from stateroom.dead_letter order by event`),
      };
    };
    const oneByOne = await run(false);
    expect(oneByOne.outcomes).toBe(outcomes);
    expect(await run(true)).toEqual(oneByOne);
  });
});
