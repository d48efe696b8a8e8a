// Usage: node examples/fines/generate.ts [--fines 20000] [--seed 1] > fines.jsonl
import { parseArgs } from 'node:util';
import { type FineEvent, fineEvent } from './fine-event.ts';
import * as profile from './log-profile.ts';
import { writeJsonLines } from './write-json-lines.ts';

/** Returns a number from 0 up to, and without, 1. */
type Random = () => number;

const firstDayMs = Date.UTC(2000, 0, 1);
const dayMs = 86_400_000;

/**
 * The events of made-up fines, in time order. One seed always gives the same log. Fines arrive at a steady rate, so
 * memory holds the open ones only, however long the log is.
 */
export function* generateFines({ fines, seed = 1 }: { fines: number; seed?: number }): Generator<FineEvent> {
  if (!Number.isSafeInteger(fines) || fines < 0) throw new RangeError('fines must be a whole number, 0 or more');
  if (!Number.isSafeInteger(seed)) throw new RangeError('seed must be a whole number');
  const random = seededRandom(seed);
  const calendar = new Map<number, FineEvent[]>();
  for (let today = 0, created = 0; created < fines || calendar.size > 0; today++) {
    const createdByTonight = Math.min(fines, created + Math.round(random() * 2 * profile.finesPerDay));
    while (created < createdByTonight) {
      for (const [day, event] of lifeOfFine(`G${++created}`, today, random)) {
        if (!calendar.has(day)) calendar.set(day, []);
        calendar.get(day)!.push(event);
      }
    }
    yield* calendar.get(today) ?? [];
    calendar.delete(today);
  }
}

function* lifeOfFine(fine: string, firstDay: number, random: Random): Generator<[day: number, event: FineEvent]> {
  const steps: profile.Step[] = ['create', ...choose(profile.paths, random)];
  const { article, points, amounts } = choose(profile.offences, random);
  let amountCents = Math.round(amounts[Math.floor(random() * amounts.length)]! * 100);
  let expenseCents = 0;
  let paidCents = 0;

  function dataOf(step: profile.Step, later: profile.Step[]): FineEvent['data'] {
    switch (step) {
      case 'create':
        return {
          amount: amountCents / 100,
          dismissal: 'NIL',
          vehicleClass: choose(profile.vehicleClasses, random),
          totalPaymentAmount: 0,
          article,
          points,
          resource: String(530 + Math.floor(random() * 35)),
        };
      case 'send':
        expenseCents = Math.round(choose(profile.expenses, random) * 100);
        return { expense: expenseCents / 100 };
      case 'notify': {
        const draw = random();
        return draw < 0.02 ? { notificationType: 'P' } : { notificationType: 'P', lastSent: draw < 0.6 ? 'P' : 'N' };
      }
      case 'penalty':
        amountCents *= 2;
        return { amount: amountCents / 100 };
      case 'pay': {
        const dueCents = amountCents + expenseCents - paidCents;
        const cents = later.includes('pay') || later.includes('collect') ? Math.round(dueCents / 2) : dueCents;
        paidCents += cents;
        return { totalPaymentAmount: paidCents / 100, paymentAmount: cents / 100 };
      }
      case 'forward':
        return { dismissal: random() < 0.52 ? 'NIL' : '#' };
      case 'judge':
        return { dismissal: random() < 0.83 ? 'NIL' : 'G', matricola: 0, resource: '0' };
      default:
        return {};
    }
  }

  let day = firstDay;
  let notifiedDay = firstDay;
  for (const [index, step] of steps.entries()) {
    const isLatePayment = step === 'pay' && steps[index - 1] === 'penalty';
    const waitDays = between(isLatePayment ? profile.waitDaysOfLatePayment : profile.waitDays[step], random);
    // The penalty falls due a fixed time after the notification, whatever happened since.
    day = Math.max(day, (step === 'penalty' ? notifiedDay : day) + waitDays);
    if (step === 'notify') notifiedDay = day;
    if (step === 'collect') day = Math.ceil(day / profile.collectionEveryDays) * profile.collectionEveryDays;
    const data = dataOf(step, steps.slice(index + 1));
    yield [day, fineEvent(fine, index + 1, { type: profile.types[step], time: midnightOf(day), data })];
  }
}

/** In Italy, with summer time from April to October. */
function midnightOf(day: number): string {
  const date = new Date(firstDayMs + day * dayMs);
  const isSummer = date.getUTCMonth() >= 3 && date.getUTCMonth() <= 9;
  return `${date.toISOString().slice(0, 10)}T00:00:00+0${isSummer ? 2 : 1}:00`;
}

function choose<T>(choices: profile.Weighted<T>, random: Random): T {
  let rest = random() * choices.reduce((sum, [weight]) => sum + weight, 0);
  for (const [weight, choice] of choices) {
    rest -= weight;
    if (rest < 0) return choice;
  }
  return choices[0]![1];
}

function between(quantiles: readonly number[], random: Random): number {
  const index = Math.floor(random() * (quantiles.length - 1));
  return Math.round(quantiles[index]! + random() * (quantiles[index + 1]! - quantiles[index]!));
}

/** A counter, scrambled by MurmurHash3's finalizer. */
function seededRandom(seed: number): Random {
  let counter = seed | 0;
  return () => {
    counter = (counter + 0x9e3779b9) | 0;
    let bits = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}

if (import.meta.main) {
  try {
    const { values } = parseArgs({
      options: { fines: { type: 'string', default: '20000' }, seed: { type: 'string', default: '1' } },
    });
    await writeJsonLines(generateFines({ fines: Number(values.fines), seed: Number(values.seed) }), process.stdout);
  } catch (error) {
    console.error(`${(error as Error).message}\nUsage: generate.ts [--fines 20000] [--seed 1] > fines.jsonl`);
    process.exitCode = 2;
  }
}
