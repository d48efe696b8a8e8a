import { once } from 'node:events';
import { get as httpGet, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { z } from 'zod';
import finesApp from '../../examples/fines/app.ts';
import { carts, shop } from '../support/carts.ts';
import { serveApp } from '../support/serve-app.ts';
import { cloudEvent } from '../support/start-carts.ts';

async function openStream(url: string) {
  const [response] = (await once(httpGet(url), 'response')) as [IncomingMessage];
  return response.on('error', () => {});
}

test('a view travels as JSON with exact numbers, and its ETag follows the rows and the references', async () => {
  const { database, get, post } = await serveApp(shop);
  expect((await get('/aggregates/cart/1')).body).toMatchObject({
    total: '10.00',
    serial: '9007199254740993',
    paid: true,
    openedAt: '2024-05-17T09:30:00.250Z',
    dueOn: '2024-06-01',
    photo: 'AQI=',
    notes: { gift: true, words: ['hi'] },
  });
  const path = '/aggregates/cart/1?view=priced';
  const cached = { 'if-none-match': `"other", W/${(await get(path)).headers.etag}` };
  expect(await get(path, cached)).toMatchObject({ status: 304, body: '' });
  await database.query(
    "update product set price = 5 where id = 'jam'; update cart set status = 'outside' where id = 2",
  );
  expect((await post('/admin/verify')).body.differenceCount).toBe(2);
  expect((await post('/admin/references/reload')).body).toEqual({ rows: 3 });
  expect(await get(path, cached)).toMatchObject({ status: 200, body: { favourite: { price: '5.00' } } });
  expect((await post('/admin/aggregates/cart/2/reload')).body).toEqual({ aggregate: 'cart', key: '2', changed: true });
  expect((await post('/admin/verify')).body.differences).toEqual([]);

  for (const [wrong, status, code] of [
    ['/aggregates/cart/3', 404, 'NOT_FOUND'],
    ['/aggregates/order/1', 404, 'UNKNOWN_AGGREGATE'],
    ['/aggregates/cart/x', 400, 'INVALID_KEY'],
    ['/aggregates/cart/%00', 400, 'INVALID_KEY'],
    ['/aggregates/cart/%ff', 400, 'BAD_REQUEST'],
    ['/aggregates/cart/1?veiw=brief', 400, 'INVALID_QUERY'],
    ['/aggregates/cart?secret=hush', 400, 'UNKNOWN_INDEX'],
    ['/aggregates/cart?total=ten', 400, 'INVALID_QUERY'],
    ['/aggregates/cart?status=a&status=b', 400, 'INVALID_QUERY'],
    ['/aggregates/cart?limit=many', 400, 'INVALID_QUERY'],
    ['/changes?key=1', 400, 'INVALID_QUERY'],
    ['/readyz?role=king', 400, 'BAD_REQUEST'],
    ['/nothing', 404, 'UNKNOWN_ROUTE'],
  ] as const)
    expect(await get(wrong), wrong).toMatchObject({ status, body: { status, code } });

  for (const [query, keys] of [
    ['status=open&total=10&paid=true&where.favourite.id=jam&openedAt=2024-05-17T11:30:00.25%2B02:00', ['1']],
    ['null=openedAt&null=address.city', ['2']],
    [`after=${(await get('/aggregates/cart?limit=1')).body.next}`, ['2']],
  ] as const)
    expect((await get(`/aggregates/cart?${query}`)).body.items.map(({ key }: { key: string }) => key)).toEqual(keys);
});

test('the fines example shows its view and finds by stage, whatever a key holds', async () => {
  const { get, post } = await serveApp(finesApp);
  const key = `A/1 ?#%é${'x'.repeat(300)}`;
  await post('/events', [
    cloudEvent('create-fine', key, { amount: 35, points: 0, article: 157, vehicleClass: 'A' }),
    cloudEvent('payment', key, { paymentAmount: 10 }),
  ]);
  const view = {
    id: key,
    stage: 'payment',
    amount: '35.00',
    expenses: '0.00',
    paid: '10.00',
    article: { id: 157 },
    payments: [{ amount: '10.00' }],
  };
  expect((await get(`/aggregates/fine/${encodeURIComponent(key)}`)).body).toEqual(view);
  expect((await get('/aggregates/fine?stage=payment')).body).toEqual({
    items: [{ key, version: expect.any(String), view }],
  });
});

test('/changes streams each committed change, and ends with the engine', async () => {
  const { core, send, url } = await serveApp(shop);
  const response = await openStream(`${url}/changes?aggregate=cart&key=03&view=brief`);
  expect(response.headers['content-type']).toBe('text/event-stream');
  const lines = text(response).then((all) => all.split('\n'));
  await Promise.all([
    send('open', '3', { status: 'two\n\ndata: lines' }),
    send('add', '3', { amount: 0 }),
    send('add', '1', { amount: 1 }),
    send('add', '3', { amount: 2 }, { id: 'second' }),
    send('close', '3'),
  ]);
  await core.reloadReferences();
  await core.stop();
  const values = async (field: string) =>
    (await lines).filter((line) => line.startsWith(field)).map((line) => line.slice(field.length));
  expect(await values('event: ')).toEqual(['ready', 'change', 'change', 'change', 'references']);
  expect((await values('data: ')).slice(1, 4).map((data) => JSON.parse(data))).toMatchObject([
    { aggregate: 'cart', key: '3', view: { status: 'two\n\ndata: lines', total: '0.00' } },
    { event: { source: 'test', id: 'second', type: 'add' }, version: expect.any(String), view: { total: '2.00' } },
    { event: { type: 'close' }, version: null, view: null },
  ]);
});

test('a reader of /changes that falls behind is dropped, and one that keeps up is not', async () => {
  const { core, send, server, url } = await serveApp(shop);
  const connections = () => new Promise((resolve) => server.server.getConnections((_error, count) => resolve(count)));
  await send('set', '2', { status: 'x'.repeat(900_000) });
  const observers = core.observers.size;
  const [slow, quick] = await Promise.all([openStream(`${url}/changes`), openStream(`${url}/changes`)]);
  quick.resume();
  for (let sent = 0; sent < 100 && (await connections()) === 2; sent++) await send('add', '2', { amount: 1 });
  expect(await connections()).toBe(1);
  await new Promise((resolve) => slow.resume().on('close', resolve));
  expect([slow.complete, quick.destroyed]).toEqual([false, false]);
  quick.destroy();
  await expect.poll(() => core.observers.size).toBe(observers);
});

test("/openapi.json describes the app's events and views truly", async () => {
  const Tree = z.object({
    at: z.date().optional(),
    get children() {
      return z.array(Tree);
    },
  });
  const { get, post } = await serveApp({ ...shop, aggregates: [carts.on('tree/planted', Tree, () => {})] });
  const { body: document } = await get('/openapi.json');
  expect(Object.keys(document.paths)).toEqual(
    expect.arrayContaining(['/events', '/aggregates/cart', '/aggregates/cart/{key}']),
  );
  const ajv = new Ajv2020({ strict: false, validateFormats: false }).addSchema(document, 'api');
  const fits = (name: string, value: unknown) => ajv.validate(`api#/components/schemas/${name}`, value);
  expect(fits('Event', cloudEvent('add', 1, { amount: 1 }))).toBe(true);
  expect(fits('Event', cloudEvent('add', 1, { amount: 'one' }))).toBe(false);
  expect(fits('Event', cloudEvent('tree/planted', 1, { children: [{ children: [] }] }))).toBe(true);
  expect(fits('Event', cloudEvent('tree/planted', 1, { children: [{ children: 1 }] }))).toBe(false);
  for (const view of ['default', 'brief', 'priced', 'computed']) {
    for (const key of [1, 2])
      expect(fits(`view.cart.${view}`, (await get(`/aggregates/cart/${key}?view=${view}`)).body)).toBe(true);
  }
  expect(fits('view.cart.brief', { id: 1, status: null, total: 10 })).toBe(false);
  expect(fits('Result', (await post('/events', cloudEvent('set', 1))).body)).toBe(true);
  expect(fits('Problem', (await post('/events', cloudEvent('set', 9))).body)).toBe(true);
});
