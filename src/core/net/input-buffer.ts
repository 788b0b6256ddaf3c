const EMPTY = Buffer.alloc(0);
const SMALLEST = 1024;

/** Keeps input that cannot be used yet. It grows by doubling, so input that trickles in costs linear time. */
export class InputBuffer {
  buffer: Buffer = EMPTY;
  start = 0;
  end = 0;

  get length(): number {
    return this.end - this.start;
  }

  append(source: Buffer, start: number, end: number): void {
    const { length } = this;
    if (this.end + end - start > this.buffer.length) {
      const grown = this.allocate(Math.max(SMALLEST, length + end - start, length * 2));
      this.buffer.copy(grown, 0, this.start, this.end);
      this.buffer = grown;
      this.start = 0;
      this.end = length;
    }
    this.end += source.copy(this.buffer, this.end, start, end);
  }

  /** Appends no more than makes it `wanted` bytes long, and returns the offset in `source` of the rest. */
  fillTo(wanted: number, source: Buffer, start: number, end: number): number {
    const stop = Math.min(end, start + wanted - this.length);
    this.append(source, start, stop);
    return stop;
  }

  /** Drops everything before `offset`, and frees the memory once nothing is left. */
  consumeTo(offset: number): void {
    this.start = offset;
    if (offset >= this.end) this.clear();
  }

  clear(): void {
    this.buffer = EMPTY;
    this.start = this.end = 0;
  }

  /** Gives a buffer of at least this size. */
  protected allocate(size: number): Buffer {
    return Buffer.allocUnsafe(size);
  }
}
