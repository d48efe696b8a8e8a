import { expect, test } from 'vitest';
import { closeGate, shop } from '../support/carts.ts';
import { serveApp } from '../support/serve-app.ts';
import { cloudEvent } from '../support/start-carts.ts';

test('an event is answered with its outcome and the new view, and a retry with the first outcome', async () => {
  const { database, get, post } = await serveApp(shop);
  const event = cloudEvent('add', 1, { amount: 0.5 });
  const first = await post('/events?view=brief', event, {
    'content-type': 'application/cloudevents+json; charset=utf-8',
  });
  const view = { id: 1, status: 'open', total: '10.50' };
  expect(first).toMatchObject({
    status: 200,
    body: { outcome: 'applied', id: event.id, aggregate: 'cart', key: '1', view },
  });
  expect(await database.query('select total from cart where id = 1')).toEqual([{ total: '10.50' }]);
  expect(first.headers.etag).toBe((await get('/aggregates/cart/1?view=brief')).headers.etag);
  expect(await post('/events', event)).toMatchObject({
    status: 200,
    body: { outcome: 'duplicate', first: { outcome: 'applied' }, view },
  });

  const cases = [
    [cloudEvent('add', 1, { amount: 0 }), 422, 'REJECTED'],
    [cloudEvent('add', 1, { amount: 'some' }), 422, 'INVALID_DATA'],
    [cloudEvent('add', 7, { amount: 1 }), 404, 'NOT_FOUND'],
    [cloudEvent('open', 1), 409, 'ALREADY_EXISTS'],
    [cloudEvent('open', 'one'), 400, 'INVALID_KEY'],
    ['{"id": ', 400, 'UNREADABLE'],
    ['', 400, 'UNREADABLE'],
    [cloudEvent('break', 2), 500, 'HANDLER_THREW'],
  ] as const;
  for (const [body, status, code] of [...cases, ...cases]) {
    const headers = { 'content-type': expect.stringContaining('application/problem+json') };
    expect(await post('/events', body)).toMatchObject({
      status,
      headers,
      body: { status, code, detail: expect.any(String) },
    });
  }
  expect(await post('/events', cloudEvent('set', 2))).toMatchObject({ status: 202, body: { outcome: 'held' } });
  expect(await post('/events', cloudEvent('other', 1))).toMatchObject({ status: 200, body: { outcome: 'ignored' } });
  expect(await post('/events?view=nope', cloudEvent('close', 1))).toMatchObject({
    status: 400,
    body: { code: 'UNKNOWN_VIEW' },
  });

  const unviewable = await post('/events?view=computed', cloudEvent('set', 1, { status: 'cursed' }));
  expect([unviewable.status, unviewable.body.outcome, unviewable.body.view]).toEqual([200, 'applied', undefined]);
  const failed = await get('/aggregates/cart/1?view=computed');
  expect([failed.status, failed.body.detail]).toEqual([500, "The request failed. The worker's log says why."]);
});

test("a batch keeps each event's bytes and its order", async () => {
  const { database, post } = await serveApp(shop);
  const event = (id: string, type: string, data: string) =>
    `{"source":"s","id":"${id}","type":"${type}","subject":"5", "data":${data}}`;
  const rejected = event('b', 'add', '{"amount": 0.000, "x": ["],\\"}{\\\\", 12345678901234567890], "é": 1}');
  const events = [
    event('a', 'open', '{"serial": 9223372036854775807}'),
    rejected,
    '7',
    event('c', 'add', '{"amount":2}'),
  ];
  const { status, body } = await post('/events', `\n[ ${events.join(' ,\n ')} ]`, {
    'content-type': 'application/cloudevents-batch+json',
  });
  expect([status, body.map((result: { status: number }) => result.status)]).toEqual([200, [200, 422, 400, 200]]);
  expect(body[3].view).toMatchObject({ serial: '9223372036854775807', total: '2.00' });
  expect(
    await database.query(
      "select convert_from(message_value, 'utf8') as value, position from stateroom.dead_letter order by id",
    ),
  ).toEqual([rejected, '7'].map((value) => ({ value, position: { via: 'http' } })));
  expect(await post('/events', ' [ ] ')).toMatchObject({ status: 200, body: [] });
  expect(await post('/events', `[${event('d', 'close', '{}')},`)).toMatchObject({
    status: 400,
    body: { code: 'UNREADABLE' },
  });
  expect(await database.query('select id from cart where id = 5')).toHaveLength(1);
});

test("binary mode decodes its headers, passes the app's decoder by, and stores no credential", async () => {
  const decode = () => undefined;
  const { database, post } = await serveApp({ ...shop, decode }, { token: 'hunter2' });
  const headers = {
    authorization: 'Bearer hunter2',
    'ce-specversion': '1.0',
    'ce-source': 's',
    'ce-type': 'add',
    'ce-subject': '"1"',
  };
  expect(await post('/events', { amount: 1 }, { ...headers, 'ce-id': 'caf%C3%A9%201' })).toMatchObject({
    body: { outcome: 'applied', id: 'café 1', view: { total: '11.00' } },
  });
  expect((await post('/events', { amount: 0 }, { ...headers, 'ce-id': '2' })).status).toBe(422);
  const [letter] = await database.query('select message_headers from stateroom.dead_letter');
  expect(letter!.message_headers.map(([name]: string[]) => JSON.parse(name!)).sort()).toEqual([
    'ce_id',
    'ce_source',
    'ce_specversion',
    'ce_subject',
    'ce_type',
    'content-type',
  ]);
});

test('If-Match and If-None-Match make an event conditional', async () => {
  const { get, post } = await serveApp(shop);
  const add = (headers: object) => post('/events', cloudEvent('add', 1, { amount: 1 }), headers);
  const { etag } = (await get('/aggregates/cart/1?view=priced')).headers;
  const racing = await Promise.all([1, 2, 3].map(() => add({ 'if-match': etag })));
  expect(racing.map(({ status }) => status).sort()).toEqual([200, 412, 412]);
  const { version } = racing.find(({ status }) => status === 200)!.body;
  expect((await add({ 'if-match': `${etag}, "${version}"` })).status).toBe(200);
  expect((await add({ 'if-match': '*' })).status).toBe(200);
  expect((await add({ 'if-none-match': '*' })).status).toBe(412);
  expect((await add({ 'if-match': 'unquoted' })).status).toBe(400);
  expect((await post('/events', cloudEvent('open', 3), { 'if-match': '*' })).status).toBe(412);
  expect((await post('/events', cloudEvent('open', 3), { 'if-none-match': '*' })).status).toBe(200);
  expect((await post('/events', [], { 'if-match': '*' })).status).toBe(400);
  expect((await get('/aggregates/cart/1')).body.total).toBe('13.00');
});

test('what is too large gets 413, and overload gets 503, with nothing taken', async () => {
  const limits = { maxEventBytes: 500, maxBytesInFlight: 8_000, maxEventsInFlight: 2 };
  const { database, get, post, send } = await serveApp({ ...shop, limits });
  const set = (length: number) => cloudEvent('set', 2, { status: 'x'.repeat(length) });
  for (const body of [set(500), [set(2_000)], [set(1), set(1), set(1)]])
    expect(await post('/events', body)).toMatchObject({ status: 413, body: { code: 'TOO_LARGE' } });

  const gate = closeGate();
  const blocking = [send('wait', '1'), send('wait', '1')];
  await gate.reached.promise;
  expect(await post('/events', set(1))).toMatchObject({
    status: 503,
    headers: { 'retry-after': '1' },
    body: { code: 'OVERLOADED' },
  });
  expect((await get('/aggregates/cart/2')).body.status).toBeNull();
  gate.open.resolve();
  await Promise.all(blocking);
  expect(await database.query('select from stateroom.event')).toHaveLength(2);
  expect((await post('/events', set(1))).status).toBe(200);
});
