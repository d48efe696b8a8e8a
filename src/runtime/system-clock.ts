import type { Clock } from '../engine/clock.ts';

export const systemClock: Clock = {
  now: Date.now,
  elapsedMs: () => performance.now(),
  defer: (task) => void setImmediate(task),
  setTimer: (delayMs, task) => {
    const timer = setTimeout(task, delayMs);
    return () => clearTimeout(timer);
  },
};
