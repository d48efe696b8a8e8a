import type { Memory } from '../memory/memory.ts';
import { sizeOf, sizeOfRow } from '../memory/size-of.ts';
import { addressId } from '../model/key.ts';
import type { Address } from '../model/layout.ts';
import type { AggregateRows } from '../model/write.ts';
import { Fifo } from './fifo.ts';
import type { Observer, Publication } from './observer.ts';

const maxBatch = 1_000;
/** What is pinned cannot leave, and grows with its events, so no more is granted past this share of the budget. */
const maxPinnedShare = 0.5;
/** Set aside for an aggregate that does not exist, since its event is likely to create it. */
const reservedBytes = 1_500;

interface Resident {
  readonly id: string;
  readonly address: Address;
  /** How many events and readers are using it. It stays while there is one. */
  pins: number;
  /** Zero until it is known what the tables hold for it. */
  bytes: number;
}

interface Claim {
  readonly addresses: readonly Address[];
  granted(): void;
}

export interface WorkingSetOptions {
  readonly memory: Memory;
  readonly budgetBytes: number;
  /** When its turn comes, reads the aggregates that `choose` gives then, and calls `install` before the next commit. */
  load(choose: () => readonly Address[], install: (loaded: readonly AggregateRows[]) => void): Promise<void>;
  fail(error: unknown): void;
}

/**
 * Keeps memory within a budget. An aggregate is loaded before its event is scheduled, and is pinned until that event
 * has ended, so the rest of the engine never meets one that is missing. The one that was idle longest leaves first.
 */
export class WorkingSet implements Observer {
  bytes = 0;
  loads = 0;
  evictions = 0;
  readonly #options: WorkingSetOptions;
  readonly #residents = new Map<string, Resident>();
  readonly #idle = new Set<Resident>();
  /** Kept, because a new iterator would step over every deleted entry again. */
  #oldest = this.#idle.values();
  readonly #claims = new Fifo<Claim>();
  /** Claims that the holders of pins wait for, and that therefore cannot wait for pins to go. */
  readonly #ahead = new Fifo<Claim>();
  /** The load that readers may still join. */
  #readers: { readonly addresses: Address[]; readonly loaded: Promise<void> } | undefined;
  #pinnedBytes = 0;
  #isLoading = false;

  constructor(options: WorkingSetOptions) {
    this.#options = options;
    for (const aggregate of options.memory.layout.aggregates.keys()) {
      for (const [key, rows] of options.memory.all(aggregate))
        this.#resize(this.#resident({ aggregate, key }), sizeOf(rows));
    }
    this.#evict();
  }

  get roomBytes(): number {
    return this.#options.budgetBytes - this.bytes;
  }

  /** Counts an aggregate that came into memory with its partition. */
  adopt(address: Address): void {
    this.#resize(this.#resident(address), sizeOf(this.#options.memory.get(address)));
    this.#evict();
  }

  /** Forgets the aggregates that left memory with their partitions. */
  disown(isLost: (key: string) => boolean): void {
    for (const resident of this.#residents.values()) {
      if (!isLost(resident.address.key)) continue;
      if (resident.pins > 0) this.#resize(resident, 0);
      else this.#forget(resident);
    }
    this.#grantSoon();
  }

  /** Whether memory stands for this aggregate, even if only to say that it does not exist. */
  holds(address: Address): boolean {
    return (this.#residents.get(addressId(address))?.bytes ?? 0) > 0;
  }

  /** Calls `granted` once these aggregates are in memory and pinned, after all earlier claims. */
  claim(addresses: readonly Address[], granted: () => void, goesAhead = false): void {
    (goesAhead ? this.#ahead : this.#claims).push({ addresses, granted });
    this.#grantSoon();
  }

  /** Calls `read` while the aggregate is in memory. It goes ahead of the claims, so that it waits for no handler. */
  async use<Result>(address: Address, read: () => Result): Promise<Result> {
    try {
      if (this.#pin(address).length > 0) await this.#loadForReader(address);
      return read();
    } finally {
      this.release([address]);
    }
  }

  release(addresses: readonly Address[]): void {
    for (const address of addresses) {
      const resident = this.#residents.get(addressId(address))!;
      if (--resident.pins > 0) continue;
      this.#pinnedBytes -= resident.bytes;
      if (this.#options.memory.get(address)) this.#idle.add(resident);
      else this.#forget(resident);
    }
    this.#evict();
    this.#grantSoon();
  }

  published({ address, changes }: Publication): void {
    const resident = this.#resident(address);
    const growth = changes?.reduce((bytes, { before, after }) => bytes + sizeOfRow(after) - sizeOfRow(before), 0);
    const isCreated = changes?.some(({ table, before }) => table.slot === 0 && !before);
    this.#resize(
      resident,
      growth === undefined || isCreated ? sizeOf(this.#options.memory.get(address)) : resident.bytes + growth,
    );
    // One that is not pinned could leave before the other observers have seen it.
    if (resident.pins > 0) this.#evict();
  }

  /** Commits wait for each load, so the readers that come while one waits for its turn share it. */
  #loadForReader(address: Address): Promise<void> {
    if (!this.#readers || this.#readers.addresses.length >= this.#batchSize) {
      const addresses: Address[] = [];
      const close = (): Address[] => {
        if (this.#readers?.addresses === addresses) this.#readers = undefined;
        return addresses;
      };
      const loaded = Promise.resolve().then(() => this.#options.load(close, (all) => this.#install(all)));
      this.#readers = { addresses, loaded };
    }
    this.#readers.addresses.push(address);
    return this.#readers.loaded;
  }

  /** About an eighth of the budget. */
  get #batchSize(): number {
    const { budgetBytes } = this.#options;
    const usualBytes = this.bytes / this.#residents.size || budgetBytes;
    return Math.min(Math.ceil(budgetBytes / 8 / usualBytes), maxBatch);
  }

  #grantSoon(): void {
    if (this.#isLoading || !this.#mayGrant()) return;
    this.#isLoading = true;
    // After the caller's own loop, so that its claims are one batch.
    Promise.resolve()
      .then(() => this.#grant())
      .catch(this.#options.fail);
  }

  #mayGrant(): boolean {
    if (this.#ahead.length > 0) return true;
    return this.#claims.length > 0 && this.#pinnedBytes < this.#options.budgetBytes * maxPinnedShare;
  }

  async #grant(): Promise<void> {
    while (this.#mayGrant()) {
      const claims = (this.#ahead.length > 0 ? this.#ahead : this.#claims).take(this.#batchSize);
      const missing = new Set(claims.flatMap(({ addresses }) => addresses.flatMap((address) => this.#pin(address))));
      if (missing.size > 0)
        await this.#options.load(
          () => [...missing].map(({ address }) => address),
          (loaded) => this.#install(loaded),
        );
      for (const { granted } of claims) granted();
    }
    this.#isLoading = false;
  }

  /** Returns the resident when it must be loaded. */
  #pin(address: Address): Resident[] {
    const { memory } = this.#options;
    const resident = this.#resident(address);
    if (resident.pins++ === 0) this.#pinnedBytes += resident.bytes;
    this.#idle.delete(resident);
    if (resident.bytes === 0 && memory.knows(address)) this.#resize(resident, reservedBytes);
    return resident.bytes === 0 ? [resident] : [];
  }

  #install(loaded: readonly AggregateRows[]): void {
    for (const aggregate of loaded) {
      if (this.#options.memory.share?.holds(aggregate) === false) continue;
      const resident = this.#resident(aggregate);
      // A commit may have read it back in the meantime.
      if (resident.bytes > 0) continue;
      this.#options.memory.replace(aggregate, aggregate.rows);
      this.#resize(resident, aggregate.rows ? sizeOf(aggregate.rows) : reservedBytes);
      this.loads++;
    }
    this.#evict();
  }

  #evict(): void {
    const { budgetBytes, memory } = this.#options;
    while (this.bytes > budgetBytes && this.#idle.size > 0) {
      const resident = this.#oldest.next().value;
      if (!resident) {
        this.#oldest = this.#idle.values();
        continue;
      }
      memory.evict(resident.address);
      this.#forget(resident);
      this.evictions++;
    }
  }

  #resident({ aggregate, key }: Address): Resident {
    const address = { aggregate, key };
    const id = addressId(address);
    let resident = this.#residents.get(id);
    if (!resident) {
      resident = { id, address, pins: 0, bytes: 0 };
      this.#residents.set(id, resident);
      this.#idle.add(resident);
    }
    return resident;
  }

  #resize(resident: Resident, bytes: number): void {
    this.bytes += bytes - resident.bytes;
    if (resident.pins > 0) this.#pinnedBytes += bytes - resident.bytes;
    resident.bytes = bytes;
  }

  #forget(resident: Resident): void {
    this.bytes -= resident.bytes;
    this.#residents.delete(resident.id);
    this.#idle.delete(resident);
  }
}
