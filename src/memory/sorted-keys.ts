export type Order = (a: string, b: string) => number;

const maxChunk = 512;

/** A set of keys in order. They lie in short sorted chunks, so that a change moves few of them. */
export class SortedKeys {
  readonly #order: Order;
  /** None is empty. */
  readonly #chunks: string[][] = [];
  #size = 0;

  constructor(order: Order) {
    this.#order = order;
  }

  get size(): number {
    return this.#size;
  }

  add(key: string): void {
    const place = Math.min(this.#chunkOf(key), this.#chunks.length - 1);
    const chunk = this.#chunks[place];
    if (chunk) {
      const position = this.#positionIn(chunk, key);
      if (chunk[position] === key) return;
      chunk.splice(position, 0, key);
      if (chunk.length > maxChunk)
        this.#chunks.splice(place, 1, chunk.slice(0, maxChunk / 2), chunk.slice(maxChunk / 2));
    } else this.#chunks.push([key]);
    this.#size++;
  }

  delete(key: string): void {
    const place = this.#chunkOf(key);
    const chunk = this.#chunks[place];
    const position = chunk ? this.#positionIn(chunk, key) : 0;
    if (chunk?.[position] !== key) return;
    chunk.splice(position, 1);
    this.#size--;
    // Most keys pass through a value and leave it, which must not leave a trail of nearly empty chunks.
    const next = this.#chunks[place + 1];
    if (chunk.length === 0) this.#chunks.splice(place, 1);
    else if (next && chunk.length + next.length <= maxChunk / 4) this.#chunks.splice(place, 2, chunk.concat(next));
  }

  /** The keys that sort after `key`, or all. The set must not change meanwhile. */
  *after(key: string | undefined): Generator<string> {
    const first = key === undefined ? 0 : this.#chunkOf(key);
    for (let place = first; place < this.#chunks.length; place++) {
      const chunk = this.#chunks[place]!;
      const start = key !== undefined && place === first ? this.#positionIn(chunk, key) : 0;
      for (let position = start; position < chunk.length; position++)
        if (chunk[position] !== key) yield chunk[position]!;
    }
  }

  /** The first chunk whose last key does not sort before `key`. */
  #chunkOf(key: string): number {
    let low = 0;
    for (let high = this.#chunks.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.#order(this.#chunks[middle]!.at(-1)!, key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #positionIn(chunk: readonly string[], key: string): number {
    let low = 0;
    for (let high = chunk.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.#order(chunk[middle]!, key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
