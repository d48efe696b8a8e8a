// The shape of a fines log, in round figures from the Road Traffic Fine Management Process log by Massimiliano de Leoni
// and Felix Mannhardt (4TU.ResearchData, doi:10.4121/uuid:270fd440-1057-4fb9-89a9-b699b47990f5).

/** Choices, each after its relative frequency. */
export type Weighted<T> = readonly (readonly [weight: number, choice: T])[];

export const types = {
  create: 'create-fine',
  send: 'send-fine',
  notify: 'insert-fine-notification',
  penalty: 'add-penalty',
  pay: 'payment',
  collect: 'send-for-credit-collection',
  appeal: 'insert-date-appeal-to-prefecture',
  forward: 'send-appeal-to-prefecture',
  result: 'receive-result-appeal-from-prefecture',
  inform: 'notify-result-appeal-to-offender',
  judge: 'appeal-to-judge',
} as const;

export type Step = keyof typeof types;

export const finesPerDay = 31;

/** What follows `create`, per 10,000 fines. */
export const paths: Weighted<readonly Step[]> = [
  [3760, ['send', 'notify', 'penalty', 'collect']],
  [3085, ['pay']],
  [1355, ['send']],
  [635, ['send', 'notify', 'penalty', 'pay']],
  [250, ['send', 'notify', 'penalty', 'pay', 'pay']],
  [220, ['send', 'notify', 'pay', 'penalty', 'pay']],
  [210, ['send', 'pay']],
  [170, ['send', 'notify', 'appeal', 'penalty', 'forward']],
  [100, ['send', 'notify', 'penalty', 'pay', 'collect']],
  [35, ['send', 'notify', 'pay', 'penalty', 'collect']],
  [30, ['send', 'notify', 'penalty', 'appeal', 'forward']],
  [25, ['pay', 'send']],
  [25, ['send', 'notify', 'appeal', 'penalty', 'forward', 'result', 'inform', 'pay']],
  [20, ['send', 'notify', 'judge', 'penalty', 'pay']],
  [20, ['send', 'notify', 'appeal', 'forward', 'penalty', 'result', 'inform', 'collect']],
  [15, ['send', 'notify', 'appeal', 'forward', 'penalty', 'result', 'inform', 'pay']],
  [15, ['send', 'notify', 'judge', 'penalty', 'collect']],
  [10, ['send', 'appeal', 'forward']],
  [8, ['pay', 'send', 'notify', 'penalty', 'pay']],
  [7, ['send', 'notify', 'appeal', 'penalty', 'forward', 'result']],
  [5, ['send', 'notify', 'penalty', 'pay', 'pay', 'pay']],
];

/** Days since the step before: the minimum, the three quartiles and the maximum. */
export const waitDays: Record<Step, readonly number[]> = {
  create: [0, 0, 0, 0, 0],
  send: [10, 54, 88, 121, 150],
  notify: [3, 9, 15, 22, 40],
  penalty: [60, 60, 60, 60, 60],
  pay: [0, 2, 5, 9, 45],
  collect: [200, 260, 310, 400, 600],
  appeal: [0, 19, 34, 49, 58],
  forward: [0, 8, 21, 43, 120],
  result: [5, 23, 46, 79, 130],
  inform: [2, 7, 13, 43, 100],
  judge: [0, 13, 31, 49, 58],
};
export const waitDaysOfLatePayment = [0, 12, 71, 282, 600];
/** Unpaid fines go to the collector together, once a year. */
export const collectionEveryDays = 365;

export const offences: Weighted<{ article: number; points: number; amounts: readonly number[] }> = [
  [453, { article: 157, points: 0, amounts: [31.3, 32.8, 33.6, 35, 35, 36, 38, 39] }],
  [285, { article: 7, points: 0, amounts: [21, 22, 24, 32, 33.6, 35, 36, 38] }],
  [168, { article: 158, points: 0, amounts: [31.3, 33.6, 36, 62.59, 68.25, 74, 78] }],
  [12, { article: 158, points: 2, amounts: [74, 78, 80] }],
  [30, { article: 142, points: 0, amounts: [33.6, 125.19, 131, 137.55] }],
  [8, { article: 142, points: 5, amounts: [148, 155] }],
  [9, { article: 181, points: 0, amounts: [21, 22, 24] }],
  [8, { article: 180, points: 0, amounts: [32, 33.6] }],
  [4, { article: 171, points: 0, amounts: [31.3, 32] }],
  [4, { article: 80, points: 0, amounts: [131, 143] }],
  [3, { article: 172, points: 5, amounts: [68.25, 70] }],
];

export const vehicleClasses: Weighted<string> = [
  [9756, 'A'],
  [163, 'C'],
  [80, 'M'],
  [1, 'R'],
];

export const expenses: Weighted<number> = [
  [19, 13.5],
  [18, 11],
  [10, 10],
  [9, 13],
  [8, 6.71],
  [7, 15],
  [5, 6.46],
  [4, 14.25],
  [4, 15.16],
];
