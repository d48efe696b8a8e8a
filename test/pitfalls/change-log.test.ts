import { expect, test } from 'vitest';
import { notesApp } from '../history/fixtures/notes.ts';
import { notesDatabase } from '../history/notes-database.ts';
import { startApp } from '../support/start-app.ts';

test('no change log is written by hand: history records the changed fields, and only those', async () => {
  const database = await notesDatabase();
  const { send } = await startApp(notesApp(true), database);
  await send('write', 'n', { title: 'draft', price: '5' });
  await send('edit', 'n', { title: 'final', price: '5.00' }, { id: 'e2' });
  await send('edit', 'n', { title: 'again' }, { id: 'e2' });
  const { events } = await database.history('n');
  expect(events).toMatchObject([{ type: 'write' }, { type: 'edit', id: 'e2', source: 'test' }]);
  expect(events[1].changes).toEqual([
    { operation: 'update', entity: 'Note', key: { id: 'n' }, before: { title: 'draft' }, after: { title: 'final' } },
  ]);
});
