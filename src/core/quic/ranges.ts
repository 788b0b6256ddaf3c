// A set of whole numbers, held as ordered ranges that do not touch. Most additions are at the end, which is quick.

export class Ranges {
  /** The first number of each range, and the one after its last. */
  readonly bounds: number[] = [];

  get count(): number {
    return this.bounds.length >> 1;
  }

  has(value: number): boolean {
    const { bounds } = this;
    if (bounds.length === 0 || value >= bounds[bounds.length - 1]) return false;
    return bounds[this.firstReaching(value + 1)] <= value;
  }

  /** Whether adding these numbers would join a range that is there, and so make no new one. */
  touches(start: number, end: number): boolean {
    const at = this.firstReaching(start);
    return at < this.bounds.length && this.bounds[at] <= end;
  }

  add(start: number, end: number): void {
    const { bounds } = this;
    if (bounds.length > 0 && bounds[bounds.length - 1] === start) {
      bounds[bounds.length - 1] = end;
      return;
    }
    const first = this.firstReaching(start);
    let after = first;
    while (after < bounds.length && bounds[after] <= end) after += 2;
    if (after === first) bounds.splice(first, 0, start, end);
    else bounds.splice(first, after - first, Math.min(start, bounds[first]), Math.max(end, bounds[after - 1]));
  }

  /** Removes the lowest range, and returns the number after its last. */
  shift(): number {
    this.bounds.shift();
    return this.bounds.shift() as number;
  }

  /** The index in `bounds` of the first range that ends at `value` or later. */
  private firstReaching(value: number): number {
    let low = 0;
    for (let high = this.count; low < high;) {
      const middle = (low + high) >> 1;
      if (this.bounds[2 * middle + 1] < value) low = middle + 1;
      else high = middle;
    }
    return 2 * low;
  }
}
