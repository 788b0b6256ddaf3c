// A connection's open streams, by id. It is not a Map: one whose keys keep changing rebuilds its table often, and each
// discarded table points to the next, so that short-lived streams survive into the old heap.

export interface Chained<S> {
  readonly id: number;
  nextInTable: S | null;
}

const FIRST_SIZE = 32;

export class StreamTable<S extends Chained<S>> {
  size = 0;
  private buckets = new Array<S | null>(FIRST_SIZE).fill(null);

  /** `typeBits` is how many of an id's lowest bits only give the kind of stream: 1 in HTTP/2, and 2 in QUIC. */
  constructor(private readonly typeBits: number = 1) {}

  get(id: number): S | undefined {
    let stream = this.buckets[this.slotOf(id)];
    while (stream !== null && stream.id !== id) stream = stream.nextInTable;
    return stream ?? undefined;
  }

  has(id: number): boolean {
    return this.get(id) !== undefined;
  }

  add(stream: S): void {
    if (this.size >= 2 * this.buckets.length) {
      const all = this.values();
      this.buckets = new Array<S | null>(this.buckets.length * 4).fill(null);
      for (const each of all) this.link(each);
    }
    this.size++;
    this.link(stream);
  }

  delete(stream: S): void {
    const slot = this.slotOf(stream.id);
    let previous: S | null = null;
    for (let other = this.buckets[slot]; other !== stream; other = other.nextInTable) {
      if (other === null) return;
      previous = other;
    }
    if (previous === null) this.buckets[slot] = stream.nextInTable;
    else previous.nextInTable = stream.nextInTable;
    stream.nextInTable = null;
    this.size--;
  }

  /** A copy, in the order of their ids. Some may close while the caller goes through it. */
  values(): S[] {
    const all: S[] = [];
    for (const first of this.buckets)
      for (let stream = first; stream !== null; stream = stream.nextInTable) all.push(stream);
    return all.sort((a, b) => a.id - b.id);
  }

  private link(stream: S): void {
    const slot = this.slotOf(stream.id);
    stream.nextInTable = this.buckets[slot];
    this.buckets[slot] = stream;
  }

  private slotOf(id: number): number {
    return (id >> this.typeBits) & (this.buckets.length - 1);
  }
}
