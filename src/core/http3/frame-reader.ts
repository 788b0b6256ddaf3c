// Cuts the bytes of one stream into frames (RFC 9114 section 7.1), however they are split as they arrive.
import type { FloodGuard } from '../multiplex/flood-guard.js';
import { InputBuffer } from '../net/input-buffer.js';
import { DATA, isKnownFrame } from './frames.js';

/** Which part of a frame comes next. */
const [TYPE, LENGTH, PAYLOAD] = [0, 1, 2];
/** Larger types are all unknown. They are read as this one, so that a type always fits a small integer. */
const LARGEST_TYPE = 0x3fffff;
/** A frame of an unknown type counts towards a flood once, and once more for every so many bytes. */
const SKIPPED_BYTES = 1024;

export abstract class FrameReader {
  /** While it is true, `readFrames` reads no further. */
  protected halted = false;
  private part = TYPE;
  private type = 0;
  /** The bytes of the payload that are still to come. */
  private left = 0;
  /** The same for the type or the length, once its first byte has come. */
  private integerLeft = 0;
  private partial: InputBuffer | null = null;

  protected abstract get guard(): FloodGuard;

  /** A frame has begun. This must throw or halt if the frame is not allowed here, or is too long to be held. */
  protected abstract onFrameStart(type: number, length: number): void;

  /** A whole frame of a known type, or a piece of a DATA frame. The buffer is lent. */
  protected abstract onPayload(type: number, buffer: Buffer, start: number, end: number): void;

  protected get betweenFrames(): boolean {
    return this.part === TYPE && this.integerLeft === 0;
  }

  /** Returns the offset at which it stopped, which is `end` unless it was halted. */
  protected readFrames(buffer: Buffer, start: number, end: number): number {
    let at = start;
    while (at < end && !this.halted) {
      while (at < end && this.part !== PAYLOAD) this.readHeaderByte(buffer[at++]);
      if (this.part !== PAYLOAD || this.halted) break;
      const from = at;
      at = Math.min(end, from + this.left);
      this.left -= at - from;
      if (this.left === 0) this.part = TYPE;
      if (this.type === DATA) this.onPayload(DATA, buffer, from, at);
      else if (isKnownFrame(this.type)) this.gather(buffer, from, at);
    }
    return at;
  }

  /** Reads no more, and lets go of a frame that has partly come. */
  protected dropFrames(): void {
    this.halted = true;
    this.partial = null;
  }

  private readHeaderByte(byte: number): void {
    const first = this.integerLeft === 0;
    this.integerLeft = first ? (1 << (byte >> 6)) - 1 : this.integerLeft - 1;
    if (this.part === TYPE) this.type = first ? byte & 0x3f : Math.min(this.type * 256 + byte, LARGEST_TYPE);
    else this.left = first ? byte & 0x3f : this.left * 256 + byte;
    if (this.integerLeft > 0) return;
    this.part = this.part === TYPE ? LENGTH : PAYLOAD;
    if (this.part === LENGTH) return;
    if (!isKnownFrame(this.type)) this.guard.spend(1 + Math.floor(this.left / SKIPPED_BYTES), 'unknown frames');
    this.onFrameStart(this.type, this.left);
  }

  private gather(buffer: Buffer, start: number, end: number): void {
    if (this.left === 0 && this.partial === null) return this.onPayload(this.type, buffer, start, end);
    const partial = (this.partial ??= new InputBuffer());
    partial.append(buffer, start, end);
    if (this.left > 0) return;
    this.partial = null;
    this.onPayload(this.type, partial.buffer, partial.start, partial.end);
  }
}
