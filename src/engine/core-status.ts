export interface CoreStatus {
  readonly inFlight: number;
  readonly staged: number;
  readonly locks: number;
  readonly heldAggregates: number;
  readonly databaseAvailable: boolean;
  /** Undefined for a sole owner. */
  readonly partitions?: readonly number[] | undefined;
}
