import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { createServer } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FineEvent } from '../../examples/fines/fine-event.ts';
import { freePort } from '../../test/support/free-port.ts';
import { requireRival } from '../rivals/require-rival.ts';
import type { Contender, TrialInput } from '../trial.ts';
import { evolve, type FineState } from '../workloads/fine-state.ts';
import { inLanes } from './in-lanes.ts';

interface ObjectContext {
  get(name: string): Promise<FineState | null>;
  set(name: string, state: FineState): void;
}

/** It shares each sync of its log among the calls in flight, so it gains from more of them than a database pool has. */
const lanes = 128;
const startTimeoutMs = 60_000;
const agent = new Agent({ keepAlive: true });

/** A virtual object for each fine. The state is one value in Restate's own store, and no table is written. */
export async function start({ folder }: TrialInput): Promise<Contender> {
  process.env.RESTATE_LOGGING = 'ERROR';
  const restate = requireRival('@restatedev/restate-sdk');
  const fine = restate.object({
    name: 'fine',
    handlers: {
      apply: async (context: ObjectContext, event: FineEvent) =>
        context.set('fine', evolve(await context.get('fine'), event)),
    },
    options: { journalRetention: 0 },
  });
  const service = createServer(restate.createEndpointHandler({ services: [fine] })).listen(0, '127.0.0.1');
  await once(service, 'listening');
  const { ingress, admin, stop } = await startServer(folder);
  const uri = `http://127.0.0.1:${(service.address() as AddressInfo).port}`;
  await untilReady(() => post(admin, '/deployments', { uri }));

  const apply = (event: FineEvent): Promise<unknown> =>
    post(ingress, `/fine/${encodeURIComponent(event.subject)}/apply`, event);
  const readFines = async (keys: readonly string[]): Promise<unknown[]> => {
    const answer = await post(admin, '/query', { query: 'select service_key, value_utf8 from state' });
    const rows: { service_key: string; value_utf8: string }[] = JSON.parse(answer).rows;
    const states = new Map(rows.map((row) => [row.service_key, JSON.parse(row.value_utf8)]));
    return keys.map((key) => states.get(key));
  };
  // A query reaches every partition, so it succeeds only when all of them are up.
  await untilReady(() => readFines([]));
  return { run: (file) => inLanes(file, lanes, apply), readFines, stop };
}

async function startServer(folder: string): Promise<{ ingress: number; admin: number; stop(): Promise<unknown> }> {
  const ports = new Set<number>();
  while (ports.size < 3) ports.add(await freePort());
  const [ingress, admin, node] = [...ports] as [number, number, number];
  const config = join(folder, 'restate.toml');
  writeFileSync(
    config,
    `disable-telemetry = true
     log-filter = "error,octocrab=off"
     default-num-partitions = 4
     listen-mode = "tcp"
     bind-ip = "127.0.0.1"
     advertised-host = "127.0.0.1"
     bind-address = "127.0.0.1:${node}"
     advertised-address = "http://127.0.0.1:${node}/"
     [ingress]
     bind-address = "127.0.0.1:${ingress}"
     [admin]
     bind-address = "127.0.0.1:${admin}"
     disable-web-ui = true`,
  );
  const binary = requireRival.resolve(
    `@restatedev/restate-server-${process.platform}-${process.arch}/bin/restate-server`,
  );
  const env = { DO_NOT_TRACK: 'true' };
  const server = spawn(binary, ['--no-logo', '--config-file', config], { cwd: folder, env, stdio: ['ignore', 2, 2] });
  const exited = once(server, 'exit');
  const stop = (): Promise<unknown> => {
    server.kill('SIGKILL');
    return exited;
  };
  process.once('exit', stop);
  return { ingress, admin, stop };
}

async function untilReady(attempt: () => Promise<unknown>): Promise<void> {
  for (const deadline = performance.now() + startTimeoutMs; ; await sleep(100)) {
    try {
      return void (await attempt());
    } catch (error) {
      if (performance.now() > deadline) throw error;
    }
  }
}

/** `fetch` costs several times the processor time, which the server would then lack. */
async function post(port: number, path: string, body: object): Promise<string> {
  const headers = { 'content-type': 'application/json', accept: 'application/json' };
  const sent = request({ host: '127.0.0.1', port, path, method: 'POST', headers, agent }).end(JSON.stringify(body));
  const [response] = await once(sent, 'response');
  const answer = await text(response);
  if (response.statusCode >= 300) throw new Error(`Restate answered ${path} with ${response.statusCode}: ${answer}`);
  return answer;
}
