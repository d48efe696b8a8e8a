/** The SQLSTATE that `stateroom.expect_rows` raises. */
const otherCount = 'SR001';

/**
 * An update that fails unless it changes `count` rows. That aborts its transaction, so the commit can be sent behind it
 * without a look at the answer.
 */
export function expectRows(update: string, count: string): string {
  return `with changed as (${update} returning 1) select stateroom.expect_rows(count(*), ${count}) from changed`;
}

export function isOtherCount(error: unknown): boolean {
  return (error as { code?: string }).code === otherCount;
}
