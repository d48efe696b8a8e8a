import { defineEntity, p } from '@mikro-orm/postgresql';
import { expect, test } from 'vitest';
import { type Any, ended, startModel } from '../support/start-model.ts';

const Genre: Any = defineEntity({ name: 'Genre', properties: { id: p.integer().primary() } });
const Album: Any = defineEntity({
  name: 'Album',
  properties: {
    id: p.text().primary(),
    // Both are mapped by a property of the same name.
    cover: () => p.oneToOne(Cover).mappedBy('album').nullable().orphanRemoval(),
    tracks: () => p.oneToMany(Track).mappedBy('album'),
  },
});
const Cover: Any = defineEntity({
  name: 'Cover',
  properties: { id: p.integer().primary(), album: () => p.oneToOne(Album).inversedBy('cover') },
});
const Track: Any = defineEntity({
  name: 'Track',
  properties: {
    id: p.integer().primary(),
    album: () => p.manyToOne(Album).inversedBy('tracks'),
    genre: () => p.manyToOne(Genre).nullable(),
  },
});

const startAlbums = () =>
  startModel({
    entities: [Genre, Album, Cover, Track],
    aggregates: { album: [Album, 'cover', 'tracks'] },
    references: [Genre],
    sql: `insert into album values ('a'), ('b'); insert into cover values (1, 'a');
      insert into track values (1, 'a'), (2, 'a'), (3, 'a')`,
  });

test('a one-to-one moves to another owner, whatever collections that one has', async () => {
  const albums = await startAlbums();
  const moves: [string, string, (from: Any, to: Any, em: Any) => unknown][] = [
    ['a', 'b', (from, to) => Object.assign(to, { cover: from.cover })],
    ['b', 'a', (from, to) => Object.assign(from.cover, { album: to })],
    ['a', 'b', (from, to, em) => [Object.assign(to, { cover: from.cover }), em.remove(from)]],
  ];
  for (const [from, to, move] of moves) {
    await albums.apply(
      `album/${from}`,
      (album, { em, involved }) => move(album, involved.get(albums.aggregates.album!, to), em),
      [['album', to]],
    );
    expect(await albums.rows('select album_id from cover')).toEqual([to]);
  }
  await albums.expectInStep();
});

test('a one-to-one that is taken away and put back is kept', async () => {
  const albums = await startAlbums();
  await albums.apply('album/a', (album) => {
    const { cover } = album;
    album.cover = null;
    album.cover = cover;
  });
  expect(await albums.rows('select album_id from cover')).toEqual(['a']);
  await albums.apply('album/a', (album) => Object.assign(album, { cover: null }));
  expect(await albums.rows('select album_id from cover')).toEqual([]);
});

test('a flush that fails among its writes ends the event, even when the handler catches the error', async () => {
  const albums = await startAlbums();
  const result = await albums.on('album/a', async (album, { em }) => {
    const tracks = [em.create(Track, { id: 8, album }), em.create(Track, { id: 9, album, genre: 77 })];
    await em.flush().catch(() => em.remove(tracks));
  });
  expect(await albums.rows('select id from track order by id')).toEqual([1, 2, 3]);
  expect(result).toMatchObject(ended('rejected', 'UNKNOWN_REFERENCE', '77'));
});

test('the callback of `remove` sees what it has removed so far', async () => {
  const albums = await startAlbums();
  expect(await albums.see('album/a', ({ tracks }) => tracks.remove(() => tracks.count() > 2))).toBe(1);
  expect(await albums.rows('select id from track order by id')).toEqual([2, 3]);
});
