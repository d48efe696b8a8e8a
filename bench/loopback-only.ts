import { spawnSync } from 'node:child_process';

/**
 * Goes before a command, to run it in a network namespace that has only loopback. Restate's server asks GitHub for its
 * latest release at each start, even with telemetry off. Each step replaces the last, so the process id stays.
 */
export const loopbackOnly: readonly string[] = [
  ...['unshare', '--user', '--map-root-user', '--net'],
  ...['sh', '-c', 'ip link set lo up && exec "$@"', 'sh'],
];

export function canRunLoopbackOnly(): boolean {
  return spawnSync(loopbackOnly[0]!, [...loopbackOnly.slice(1), 'true']).status === 0;
}
