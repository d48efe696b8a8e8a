import { Ajv2020 } from 'ajv/dist/2020.js';
import { Registry } from 'prom-client';
import { expect, test } from 'vitest';
import { createServer } from '../../src/http/create-server.ts';
import { shop } from '../support/carts.ts';
import { serveApp } from '../support/serve-app.ts';
import { cloudEvent } from '../support/start-carts.ts';

/** With no member allowed that the document does not name. */
const closed = (_: string, value: { type?: unknown; properties?: unknown }) =>
  value?.type === 'object' && value.properties ? { additionalProperties: false, ...value } : value;

test('real answers have the status, the media type and the members that /openapi.json gives them', async () => {
  const { database, get, post } = await serveApp(shop);
  const document = JSON.parse(JSON.stringify((await get('/openapi.json')).body), closed);
  const ajv = new Ajv2020({ strict: false, validateFormats: false });
  const check = (route: string, { status, headers, body }: Awaited<ReturnType<typeof get>>) => {
    const [method, path] = route.split(' ') as [string, string];
    const { responses } = document.paths[path][method];
    const response = responses[status] ?? responses.default;
    const described = response.content[headers['content-type']!.split(';')[0]!];
    expect(described, `${route} ${status}`).toBeDefined();
    ajv.validate({ ...described.schema, components: document.components }, body);
    expect(ajv.errors, `${route} ${status}`).toBeNull();
    if (headers.etag) expect(response.headers).toHaveProperty('ETag');
  };

  const [applied, rejected] = [cloudEvent('add', 1, { amount: 1 }), cloudEvent('set', 9)];
  for (const body of [applied, applied, rejected, rejected, cloudEvent('other', 1), [applied, rejected, 1], '{'])
    check('post /events', await post('/events', body));
  for (const key of [1, 9]) check('get /aggregates/cart/{key}', await get(`/aggregates/cart/${key}`));
  for (const limit of [1, 0]) check('get /aggregates/cart', await get(`/aggregates/cart?limit=${limit}`));
  await database.query("update cart set status = 'changed'; update product set price = 9; delete from line");
  check('post /admin/verify', await post('/admin/verify'));
  check('post /admin/aggregates/{name}/{key}/reload', await post('/admin/aggregates/cart/1/reload'));
  check('post /admin/references/reload', await post('/admin/references/reload'));

  const unwell = createServer({ metrics: new Registry(), health: () => ({ phase: 'loading', stalled: true }) });
  for (const path of ['/healthz', '/readyz']) {
    check(`get ${path}`, await get(path));
    const answer = await unwell.inject(path);
    check(`get ${path}`, { status: answer.statusCode, headers: answer.headers as never, body: answer.json() });
  }
  expect(document.paths['/readyz'].get.parameters).toMatchObject([{ name: 'role' }]);
});
