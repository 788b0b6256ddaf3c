// QUIC's integers of variable length: RFC 9000 section 16.
//
// They have 62 bits, and a number holds 53 exactly. No count that large is ever reached, so larger values are only
// compared with limits. They are rounded up, which keeps one that is over a limit from passing as equal to it.
import { QuicError } from '../errors.js';

const TWO_32 = 2 ** 32;

/** Reads from a range of a buffer, and throws an error with its code at the end of the range. */
export class Reader {
  buffer: Buffer = Buffer.alloc(0);
  at = 0;
  end = 0;

  constructor(private readonly errorCode: number) {}

  over(buffer: Buffer, start: number, end: number): this {
    this.buffer = buffer;
    this.at = start;
    this.end = end;
    return this;
  }

  byte(): number {
    return this.buffer[this.skip(1)];
  }

  varint(): number {
    const { buffer } = this;
    const at = this.at;
    const first = buffer[at];
    const next = at + (1 << (first >> 6));
    if (next > this.end) this.overrun();
    this.at = next;
    if (first < 0x40) return first;
    if (first < 0x80) return ((first & 0x3f) << 8) | buffer[at + 1];
    const high = ((first & 0x3f) << 24) | (buffer[at + 1] << 16) | (buffer[at + 2] << 8) | buffer[at + 3];
    return first < 0xc0 ? high : join(high, buffer.readUInt32BE(at + 4));
  }

  /** Passes over `length` bytes, and returns the offset of the first. */
  skip(length: number): number {
    const { at } = this;
    if (length > this.end - at) this.overrun();
    this.at = at + length;
    return at;
  }

  /** Returns a copy, which shares no memory with other buffers. */
  bytes(length: number): Buffer {
    const at = this.skip(length);
    return copyOf(this.buffer, at, at + length);
  }

  private overrun(): never {
    throw new QuicError(this.errorCode, 'a field is cut short');
  }
}

export function varintSize(value: number): number {
  return value < 0x40 ? 1 : value < 0x4000 ? 2 : value < 0x40000000 ? 4 : 8;
}

/** Returns the offset after it. */
export function writeVarint(buffer: Buffer, at: number, value: number): number {
  if (value < 0x40) {
    buffer[at] = value;
    return at + 1;
  }
  if (value < 0x4000) {
    buffer[at] = 0x40 | (value >> 8);
    buffer[at + 1] = value;
    return at + 2;
  }
  if (value < 0x40000000) return writeWord(buffer, at, 0x80000000 | value);
  if (value >= 2 ** 62) return writeWord(buffer, writeWord(buffer, at, -1), -1);
  return writeWord(buffer, writeWord(buffer, at, 0xc0000000 | Math.floor(value / TWO_32)), value % TWO_32);
}

/** Writes the low 32 bits, and returns the offset after them. */
export function writeWord(buffer: Buffer, at: number, value: number): number {
  buffer[at] = value >> 24;
  buffer[at + 1] = value >> 16;
  buffer[at + 2] = value >> 8;
  buffer[at + 3] = value;
  return at + 4;
}

/** Returns the offset after the copy. */
export function copyBytes(source: Buffer, start: number, end: number, target: Buffer, at: number): number {
  // A loop is quicker for a few bytes than making the view that `set` needs.
  if (end - start <= 40) for (let i = start, to = at; i < end; i++) target[to++] = source[i];
  else target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
  return at + end - start;
}

/** A copy that may be kept for long, since it does not hold one of Node's shared slabs in memory. */
export function copyOf(source: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafeSlow(end - start);
  copyBytes(source, start, end, copy, 0);
  return copy;
}

/** Whether `buffer` has exactly the bytes of `expected` from `start` to `end`. */
export function sameBytes(expected: Buffer, buffer: Buffer, start: number, end: number): boolean {
  if (end - start !== expected.length) return false;
  for (let i = 0; i < expected.length; i++) if (buffer[start + i] !== expected[i]) return false;
  return true;
}

function join(high: number, low: number): number {
  return high * TWO_32 + (high < 2 ** 21 ? low : Math.ceil(low / 1024) * 1024);
}
