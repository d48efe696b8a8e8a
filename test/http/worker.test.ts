import { expect, onTestFinished, test } from 'vitest';
import { runWorker } from '../../src/runtime/worker/run-worker.ts';
import { shop } from '../support/carts.ts';
import { createDatabase } from '../support/database.ts';
import { startFaultyProxy } from '../support/faulty-proxy.ts';
import { freePort } from '../support/free-port.ts';
import { silentLogger } from '../support/silent-logger.ts';
import { cloudEvent } from '../support/start-carts.ts';

test('a worker guards its routes, reads on through an outage that refuses writes, and ends its streams when it stops', async () => {
  const proxy = await startFaultyProxy((await createDatabase()).url);
  const stop = new AbortController();
  const http = { host: '127.0.0.1', port: await freePort(), token: 'sesame' };
  const limits = { statusIntervalMs: 60_000, shutdownTimeoutMs: 10_000 };
  const worker = runWorker(shop, {
    ...limits,
    databaseUrl: proxy.url,
    http,
    logger: silentLogger,
    signal: stop.signal,
  });
  onTestFinished(async () => {
    stop.abort();
    await worker.finally(() => proxy.close());
  });
  const url = `http://${http.host}:${http.port}`;
  const headers = { authorization: 'Bearer sesame', 'content-type': 'application/json' };
  const get = (path: string) => fetch(url + path, { headers });
  const event = JSON.stringify(cloudEvent('add', 1, { amount: 1 }));
  const post = () => fetch(`${url}/events`, { method: 'POST', headers, body: event });
  await expect.poll(async () => (await get('/aggregates/cart/1')).status).toBe(200);
  const refused = await fetch(`${url}/metrics`);
  expect([refused.status, refused.headers.get('www-authenticate')]).toEqual([401, 'Bearer']);
  const changes = (await get('/changes')).text();

  proxy.setDown(true);
  await expect.poll(async () => (await get('/metrics')).text()).toMatch(/^stateroom_database_available 0$/m);
  const unavailable = await post();
  expect(unavailable.headers.get('retry-after')).toBe('1');
  expect(await unavailable.json()).toMatchObject({ status: 503, code: 'DATABASE_UNAVAILABLE' });
  expect(await (await get('/aggregates/cart/1')).json()).toMatchObject({ total: '10.00' });

  proxy.setDown(false);
  await expect.poll(async () => (await post()).json()).toMatchObject({ outcome: 'applied', view: { total: '11.00' } });
  stop.abort();
  await worker;
  expect((await changes).match(/^event: .*/gm)).toEqual(['event: ready', 'event: change']);
});
