import { expect, test } from 'vitest';
import { shop } from '../support/carts.ts';
import { createApi } from '../support/serve-app.ts';

// These servers have no engine and open no socket, so a request that passes the guard gets 503.

const routes = [
  'POST /events',
  'GET /aggregates/cart/1',
  'GET /%61ggregates/cart',
  'GET /changes',
  'GET /openapi.json',
  'POST /admin/verify',
  'POST /admin/references/reload',
  'POST /admin/aggregates/cart/1/reload',
];

function statusesOf(options: { host?: string; token?: string }) {
  const server = createApi({ app: shop, ...options });
  return async (requests: string[], headers: Record<string, string> = {}) => {
    const responses = requests.map((request) => {
      const [method, url] = request.split(' ') as ['GET', string];
      return server.inject({ method, url, headers: { 'content-type': 'application/json', ...headers } });
    });
    return [...new Set((await Promise.all(responses)).map(({ statusCode }) => statusCode))];
  };
}

test('a tokenless worker on loopback answers local programs, and no web page', async () => {
  const statuses = statusesOf({});
  for (const host of ['localhost:8080', '127.0.0.1', '[::1]:80'])
    expect(await statuses(routes, { host })).toEqual([503]);
  expect(await statuses(routes, { 'sec-fetch-site': 'none' })).toEqual([503]);
  const fromPages: Record<string, string>[] = [
    { origin: 'https://page.example' },
    { origin: 'null' },
    { origin: 'http://localhost:3000' },
    { 'sec-fetch-site': 'cross-site' },
    { host: 'page.example:8080' },
    { host: '127.0.0.1.page.example' },
    { host: 'localhost.page.example' },
  ];
  for (const headers of fromPages)
    expect(await statuses([...routes, 'GET /metrics', 'OPTIONS /events'], headers)).toEqual([403]);
  for (const type of [
    'text/plain',
    'application/x-www-form-urlencoded',
    'multipart/form-data',
    'text/plain; application/json',
  ])
    expect(await statuses(['POST /events'], { 'content-type': type })).toEqual([415]);
});

test('beyond loopback, only health and metrics are served without a token', async () => {
  for (const host of ['0.0.0.0', '::', 'worker.example']) {
    const statuses = statusesOf({ host });
    expect(await statuses(routes)).toEqual([403]);
    expect(await statuses(['GET /healthz', 'GET /readyz', 'GET /metrics'], { host: 'worker.example' })).toEqual([200]);
  }
});

test('a token, once set, is needed on all but the two health routes', async () => {
  const statuses = statusesOf({ token: 'sesame' });
  for (const authorization of ['', 'Bearer ', 'Bearer sesam', 'Bearer sesame1', 'Basic sesame', 'sesame'])
    expect(await statuses([...routes, 'GET /metrics', 'GET /nothing?/healthz'], { authorization })).toEqual([401]);
  expect(await statuses(['GET /healthz', 'GET /readyz'])).toEqual([200]);
  expect(await statuses(routes, { authorization: 'bearer sesame', host: 'worker.example' })).toEqual([503]);
  expect(await statuses(['GET /metrics'], { authorization: 'Bearer sesame' })).toEqual([200]);
});
