// QPACK's two streams of instructions: gathering those that we send, and cutting up those that arrive.
import { InputBuffer } from '../../net/input-buffer.js';
import { type Deferred, defer } from '../../system/turn.js';

/** Where instructions are sent. The buffer is lent. */
export type InstructionOutput = (buffer: Buffer, length: number) => void;

const EMPTY = Buffer.alloc(0);
/** A buffer up to this size is kept between turns. */
const KEPT = 256;

/** Gathers a turn's instructions into one write. */
export class InstructionWriter implements Deferred {
  buffer: Buffer = EMPTY;
  /** The caller moves this past what it writes. */
  length = 0;

  constructor(private readonly output: InstructionOutput) {}

  /** Makes room for `size` bytes at `length`. */
  reserve(size: number): Buffer {
    if (this.length === 0) defer(this);
    if (this.length + size > this.buffer.length) {
      const grown = Buffer.allocUnsafeSlow(Math.max(KEPT, 2 * (this.length + size)));
      this.buffer.copy(grown, 0, 0, this.length);
      this.buffer = grown;
    }
    return this.buffer;
  }

  runDeferred(): void {
    const { buffer, length } = this;
    if (length === 0) return;
    this.length = 0;
    if (buffer.length > KEPT) this.buffer = EMPTY;
    this.output(buffer, length);
  }
}

/** The most bytes of an integer with a prefix, which may have 62 bits (RFC 9204 section 4.1.1). */
export const MAX_INTEGER_SIZE = 10;

export interface InstructionSink {
  /** Carries out the instruction at `start`, and returns where it ends. Returns -1 if it has not all come. */
  runInstruction(buffer: Buffer, start: number, end: number): number;
}

/** Keeps the beginning of an instruction until the rest has come. The sink must bound an instruction's length. */
export class InstructionReader {
  private partial: InputBuffer | null = null;

  constructor(private readonly sink: InstructionSink) {}

  read(buffer: Buffer, start: number, end: number): void {
    const { partial } = this;
    if (partial === null) {
      const at = this.runWhole(buffer, start, end);
      if (at < end) (this.partial = new InputBuffer()).append(buffer, at, end);
      return;
    }
    partial.append(buffer, start, end);
    partial.consumeTo(this.runWhole(partial.buffer, partial.start, partial.end));
    if (partial.length === 0) this.partial = null;
  }

  private runWhole(buffer: Buffer, start: number, end: number): number {
    let at = start;
    while (at < end) {
      const next = this.sink.runInstruction(buffer, at, end);
      if (next === -1) break;
      at = next;
    }
    return at;
  }
}

/** Whether the integer at `start` has all come, or is already too long to be one. */
export function hasInteger(buffer: Buffer, start: number, end: number, mask: number): boolean {
  if (start >= end) return false;
  if ((buffer[start] & mask) !== mask || end - start >= MAX_INTEGER_SIZE) return true;
  for (let at = start + 1; at < end; at++) if (buffer[at] < 0x80) return true;
  return false;
}
