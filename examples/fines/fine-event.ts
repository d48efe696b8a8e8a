/** One line of a fines log: a CloudEvent whose `subject` is the fine. */
export interface FineEvent {
  readonly specversion: '1.0';
  readonly source: 'fines';
  /** The fine, and the event's position within it: `A100-3`. */
  readonly id: string;
  readonly type: string;
  readonly subject: string;
  readonly time: string;
  readonly data: Record<string, string | number | boolean>;
}

export function fineEvent(fine: string, seq: number, rest: Pick<FineEvent, 'type' | 'time' | 'data'>): FineEvent {
  const { type, time, data } = rest;
  return { specversion: '1.0', source: 'fines', id: `${fine}-${seq}`, type, subject: fine, time, data };
}
