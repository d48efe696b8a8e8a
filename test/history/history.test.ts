import { describe, expect, test } from 'vitest';
import { startApp } from '../support/start-app.ts';
import { notesApp } from './fixtures/notes.ts';
import { notesDatabase } from './notes-database.ts';

const at = (id: string, year: number) => ({ id, time: `${year}-01-01T00:00:00Z` });
const countRemarks = `create function count_remarks() returns trigger language plpgsql as $$ begin
  if new.text = 'forbidden' then raise 'no such remarks'; end if;
  update note set remark_count = remark_count + 1 where id = new.note_id; return new; end $$`;

describe('history', () => {
  test('holds the rounded values and the defaults of the table, in UTC', async () => {
    const database = await notesDatabase(
      "do $$ begin execute format('alter database %I set timezone = ''Asia/Tokyo''', current_database()); end $$",
    );
    const { send } = await startApp(notesApp(true), database);
    await Promise.all([send('write', 'n', { price: '1.005' }), send('edit', 'n', { price: '2.999' })]);
    const [row] = await database.query("select (created_at at time zone 'UTC') || '+00' as created from note");
    const [written, edited] = (await database.history('n')).events;
    expect(written.changes).toMatchObject([{ after: { price: '1.01', remark_count: '0', created_at: row!.created } }]);
    expect(edited.changes).toEqual([
      { operation: 'update', entity: 'Note', key: { id: 'n' }, before: { price: '1.01' }, after: { price: '3.00' } },
    ]);
  });

  test.each([
    'create trigger counted after insert on remark',
    'create constraint trigger counted after insert on remark initially deferred',
  ])('gives each event its own part of a group, with what a trigger did: %s', async (trigger) => {
    const database = await notesDatabase(`${countRemarks}; ${trigger} for each row execute function count_remarks()`);
    const { send } = await startApp(notesApp(true), database);
    await send('write', 'n', { title: 'a' });
    const results = await Promise.all([
      send('edit', 'n', { title: 'b' }),
      send('remark', 'n', 'first'),
      send('remark', 'n', 'forbidden'),
      send('edit', 'n', { title: 'forbidden' }),
      send('edit', 'n', { title: 'c' }),
    ]);
    expect(results.map(({ outcome }) => outcome)).toEqual(['applied', 'applied', 'failed', 'failed', 'applied']);
    const { events } = await database.history('n', '--last', '3');
    expect(events.map(({ changes }: { changes: { after: object }[] }) => changes.map(({ after }) => after))).toEqual([
      [{ title: 'b' }],
      [{ remark_count: '1' }, { note_id: 'n', text: 'first' }],
      [{ title: 'c' }],
    ]);
  });

  test("lists a cascade under the aggregate that it reached, with the other aggregate's event", async () => {
    const database = await notesDatabase();
    const { send } = await startApp(notesApp(true), database);
    await send('folder', 'f');
    await send('write', 'n', { folder: 'f' }, { id: 'e1' });
    await send('drop-folder', 'f');
    expect((await database.history('n')).events[1]).toMatchObject({
      type: 'drop-folder',
      changes: [{ before: { folder_id: 'f' }, after: { folder_id: null } }],
    });
    expect((await database.history('n', '--at', 'e1')).rows.Note[0].folder_id).toBe('f');
    expect(await database.query('select distinct aggregate from stateroom.history')).toEqual([{ aggregate: 'note' }]);
  });

  test('lists what a trigger did to another aggregate under that one', async () => {
    const database = await notesDatabase(`
      create function retitle() returns trigger language plpgsql as $$ begin
        update note set title = new.id where title = 'any'; return new; end $$;
      create trigger retitled after insert on folder for each row execute function retitle()`);
    const { send } = await startApp(notesApp(true), database);
    await send('write', 'n', { title: 'any' });
    await send('folder', 'f');
    expect((await database.history('n')).events).toMatchObject([
      { type: 'write' },
      { type: 'folder', changes: [{ before: { title: 'any' }, after: { title: 'f' } }] },
    ]);
  });

  test('--at follows an aggregate through its removal and its return, by id and by time', async () => {
    const database = await notesDatabase();
    const { send } = await startApp(notesApp(true), database);
    await send('write', 'n', { title: 'first' }, at('e1', 2001));
    await send('remark', 'n', 'hello', at('e2', 2002));
    await send('edit', 'n', {}, at('e3', 2003));
    await send('erase', 'n', {}, at('e4', 2004));
    await send('write', 'n', { title: 'second' }, at('e5', 2005));
    const rowsAt = async (moment: string) => (await database.history('n', '--at', moment)).rows;
    expect(await rowsAt('2000-06-01')).toBeNull();
    expect(await rowsAt('2001-01-01')).toMatchObject({ Note: [{ title: 'first' }], Remark: [] });
    expect(await rowsAt('e3')).toMatchObject({ Note: [{ title: 'first' }], Remark: [{ text: 'hello' }] });
    expect(await rowsAt('e4')).toBeNull();
    expect(await rowsAt('2030-01-01T00:00:00+02:00')).toMatchObject({ Note: [{ title: 'second' }], Remark: [] });
  });

  test('reaches back to when it was last switched on, and says what is out of reach', async () => {
    const database = await notesDatabase();
    const run = async (history: boolean, ...event: [string, string, object, object]) => {
      const engine = await startApp(notesApp(history), database);
      await engine.send(...event);
      await engine.stop();
    };
    await run(false, 'write', 'n', { title: 'a', price: '5' }, at('e1', 2001));
    expect((await database.cli('n')).stderr).toMatch(/history: true.*HISTORY_OFF/);
    await run(true, 'edit', 'n', { title: 'b' }, at('e2', 2002));
    await run(true, 'edit', 'n', { title: 'c' }, at('e3', 2003));
    expect((await database.history('n', '--at', 'e2')).rows.Note).toMatchObject([{ title: 'b', price: '5.00' }]);
    await expect(database.history('n', '--at', 'e1')).rejects.toThrow(/reaches back only.*HISTORY_OUT_OF_REACH/);
    await expect(database.history('n', '--at', '2001-06-01')).rejects.toThrow('HISTORY_OUT_OF_REACH');

    await run(false, 'edit', 'n', { price: '6' }, at('e4', 2004));
    await run(true, 'edit', 'n', { title: 'd' }, at('e5', 2005));
    await expect(database.history('n', '--at', 'e3')).rejects.toThrow('HISTORY_OUT_OF_REACH');
    expect((await database.cli('n')).stdout).toMatch(/e2.*e3.*e5.*may be missing/s);
  });

  test('--at keeps what an event recorded, and tells of a change from outside', async () => {
    const database = await notesDatabase();
    const { send } = await startApp(notesApp(true), database);
    await send('write', 'n', { title: 'a' }, { id: 'e1' });
    expect(await database.history('n', '--at', 'e1')).toMatchObject({ changedOutside: false });
    await database.query("update note set title = 'by hand'");
    const state = await database.history('n', '--at', 'e1');
    expect(state).toMatchObject({ changedOutside: true, rows: { Note: [{ title: 'a' }] } });
  });

  test('prints text as text, and refuses what is ambiguous or wrong', async () => {
    const database = await notesDatabase();
    expect((await database.cli('n')).stderr).toContain('never run on this database');
    const { send } = await startApp(notesApp(true), database);
    await send('write', 'n', { title: 'null' }, { ...at('1', 2001), source: 'a' });
    await send('edit', 'n', { title: '\u001b[2J"\\' }, { ...at('1', 2002), source: 'b' });
    expect((await database.cli('n', '--last', '1')).stdout).toBe(
      '2002-01-01T00:00:00.000Z  edit  1 (b)\n  ~ Note(n)  title: "null" -> "\\u001b[2J\\"\\\\"\n',
    );
    expect((await database.cli('n', '--at', '1')).stderr).toMatch(/"a", "b".*--source/);
    expect((await database.cli('n', '--at', '1', '--source', 'a')).stdout).toMatch(/Note\n +id +title.*\n +n +"null"/);
    expect((await database.cli('other')).stdout).toBe('History has no event of note "other".\n');
    expect((await database.cli('n', '--last', '0')).code).toBe(2);
  });
});

describe('retention', () => {
  test('prunes old history and identities, and keeps those of dead letters', async () => {
    const database = await notesDatabase();
    const first = await startApp(notesApp(true), database);
    await first.send('write', 'n', { title: 'a', price: '5' }, at('e1', 2001));
    await first.send('edit', 'missing', {}, { id: 'dead' });
    await Promise.all(Array.from({ length: 2_100 }, () => first.send('edit', 'n', {}, { time: '2001-02-01' })));
    await database.query(`
      update stateroom.history set committed_at = committed_at - interval '3 days';
      update stateroom.history_span set since = since - interval '3 days';
      update stateroom.event set seen_at = seen_at - interval '3 days'`);
    await first.send('edit', 'n', { title: 'b' }, at('e2', 2002));
    await first.send('edit', 'n', { title: 'c' }, at('e3', 2003));
    await first.stop();

    const { send } = await startApp(notesApp(true, { historyDays: 2, identityDays: 2 }), database);
    const ids = async (sql: string) => (await database.query(`${sql} order by 1 limit 4`)).map(({ id }) => id);
    await expect.poll(() => ids('select id from stateroom.event')).toEqual(['dead', 'e2', 'e3']);
    expect(await ids('select event_id as id from stateroom.history')).toEqual(['e2', 'e3']);
    expect((await database.history('n', '--at', 'e2')).rows.Note).toMatchObject([{ title: 'b', price: '5.00' }]);
    await expect(database.history('n', '--at', '2001-06-01')).rejects.toThrow('HISTORY_OUT_OF_REACH');
    expect((await send('edit', 'missing', {}, { id: 'dead' })).outcome).toBe('duplicate');
  });

  test('must be a positive number under a known name', () => {
    expect(() => notesApp(true, { historyDays: 0, days: 3 } as never)).toThrow(
      /"historyDays" must.*no retention "days"/s,
    );
  });
});
