// Bytes in, well-formed frames out, for either side of a connection. It checks what needs no stream state,
// strips padding, and joins a field block's CONTINUATION frames.
import { MAX_HEAD_SIZE } from '../http/limits.js';
import { InputBuffer } from '../net/input-buffer.js';
import { PartialUnit } from '../net/partial-unit.js';
import { ENHANCE_YOUR_CALM, FRAME_SIZE_ERROR, Http2Error, PROTOCOL_ERROR } from './errors.js';
import * as frames from './frames.js';
import { FRAME_HEADER_SIZE, type Priority, read31, readPriority } from './frames.js';

/** Buffers are lent for the call only. */
export interface FrameSink {
  /** No more frames are read once this is true. */
  readonly closing: boolean;
  /** `size` is what flow control counts: the data with its padding. */
  onDataFrame(id: number, endStream: boolean, size: number, buffer: Buffer, start: number, end: number): void;
  onFieldBlock(
    id: number,
    endStream: boolean,
    priority: Priority | null,
    buffer: Buffer,
    start: number,
    end: number,
  ): void;
  /** Any other frame, of a known type or not. */
  onControlFrame(type: number, flags: number, id: number, buffer: Buffer, start: number, end: number): void;
}

interface OpenBlock {
  id: number;
  endStream: boolean;
  priority: Priority | null;
  bytes: InputBuffer;
  frames: number;
}

const MAX_CONTINUATIONS = 128;

export class FrameReader {
  private readonly partial = new PartialUnit();
  private block: OpenBlock | null = null;
  private prefaceRead = 0;
  private first = true;

  /** `preface` is what must come before the first frame. */
  constructor(
    private readonly sink: FrameSink,
    private readonly preface: string,
  ) {}

  /** Throws Http2Error. */
  read(buffer: Buffer, start: number, end: number): void {
    let at = start;
    while (this.prefaceRead < this.preface.length && at < end) {
      if (buffer[at++] !== this.preface.charCodeAt(this.prefaceRead++)) refuse('an invalid connection preface');
    }
    if (this.partial.length > 0) at = this.completePartial(buffer, at, end);
    while (end - at >= FRAME_HEADER_SIZE && !this.sink.closing) {
      const frameEnd = at + frameSize(buffer, at);
      if (frameEnd > end) break;
      this.onFrame(buffer, at, frameEnd);
      at = frameEnd;
    }
    if (at < end && !this.sink.closing) this.partial.append(buffer, at, end);
  }

  private completePartial(buffer: Buffer, start: number, end: number): number {
    const { partial } = this;
    let at = start;
    for (;;) {
      const wanted = partial.length < FRAME_HEADER_SIZE ? FRAME_HEADER_SIZE : frameSize(partial.buffer, partial.start);
      if (partial.length === wanted) break;
      if (at === end) return end;
      at = partial.fillTo(wanted, buffer, at, end);
    }
    this.onFrame(partial.buffer, partial.start, partial.end);
    partial.clear();
    return at;
  }

  private onFrame(buffer: Buffer, at: number, end: number): void {
    const type = buffer[at + 3];
    const flags = buffer[at + 4];
    const id = read31(buffer, at + 5);
    const start = at + FRAME_HEADER_SIZE;
    if (this.first && (type !== frames.SETTINGS || flags & frames.ACK)) refuse('a first frame that is not SETTINGS');
    this.first = false;
    if (this.block !== null) {
      if (type !== frames.CONTINUATION || id !== this.block.id) refuse('a frame inside a field block');
      return this.continueBlock(this.block, flags, buffer, start, end);
    }
    if (type === frames.DATA || type === frames.HEADERS) return this.onPaddedFrame(type, flags, id, buffer, start, end);
    checkControlFrame(type, flags, id, end - start);
    this.sink.onControlFrame(type, flags, id, buffer, start, end);
  }

  private onPaddedFrame(
    type: number,
    flags: number,
    id: number,
    buffer: Buffer,
    payloadStart: number,
    payloadEnd: number,
  ): void {
    if (id === 0) refuse('DATA or HEADERS on stream 0');
    const padded = (flags & frames.PADDED) !== 0;
    const prioritised = type === frames.HEADERS && (flags & frames.HAS_PRIORITY) !== 0;
    const start = payloadStart + (padded ? 1 : 0) + (prioritised ? 5 : 0);
    if (start > payloadEnd) throw new Http2Error(FRAME_SIZE_ERROR, 'a frame too short for its flags');
    const end = padded ? payloadEnd - buffer[payloadStart] : payloadEnd;
    if (end < start) refuse('more padding than payload');
    const endStream = (flags & frames.END_STREAM) !== 0;
    if (type === frames.DATA)
      return this.sink.onDataFrame(id, endStream, payloadEnd - payloadStart, buffer, start, end);
    const priority = prioritised ? readPriority(buffer, start - 5) : null;
    if ((flags & frames.END_HEADERS) !== 0) return this.sink.onFieldBlock(id, endStream, priority, buffer, start, end);
    this.block = { id, endStream, priority, bytes: new InputBuffer(), frames: 0 };
    this.block.bytes.append(buffer, start, end);
  }

  private continueBlock(block: OpenBlock, flags: number, buffer: Buffer, start: number, end: number): void {
    const { bytes } = block;
    if (++block.frames > MAX_CONTINUATIONS || bytes.length + end - start > MAX_HEAD_SIZE) {
      throw new Http2Error(ENHANCE_YOUR_CALM, 'a field block that is too large');
    }
    bytes.append(buffer, start, end);
    if ((flags & frames.END_HEADERS) === 0) return;
    this.block = null;
    this.sink.onFieldBlock(block.id, block.endStream, block.priority, bytes.buffer, bytes.start, bytes.end);
  }
}

function frameSize(buffer: Buffer, at: number): number {
  const length = (buffer[at] << 16) | (buffer[at + 1] << 8) | buffer[at + 2];
  if (length > frames.FRAME_SIZE) throw new Http2Error(FRAME_SIZE_ERROR, 'a frame that is too large');
  return FRAME_HEADER_SIZE + length;
}

function checkControlFrame(type: number, flags: number, id: number, length: number): void {
  switch (type) {
    case frames.PRIORITY:
      return check('PRIORITY', id !== 0, length === 5);
    case frames.RST_STREAM:
      return check('RST_STREAM', id !== 0, length === 4);
    case frames.SETTINGS:
      return check('SETTINGS', id === 0, flags & frames.ACK ? length === 0 : length % 6 === 0);
    case frames.PING:
      return check('PING', id === 0, length === 8);
    case frames.GOAWAY:
      return check('GOAWAY', id === 0, length >= 8);
    case frames.WINDOW_UPDATE:
      return check('WINDOW_UPDATE', true, length === 4);
    case frames.PRIORITY_UPDATE:
      return check('PRIORITY_UPDATE', id === 0, length >= 4);
    case frames.PUSH_PROMISE:
      return refuse('an unexpected PUSH_PROMISE');
    case frames.CONTINUATION:
      return refuse('a CONTINUATION with nothing to continue');
  }
}

function check(name: string, rightStream: boolean, rightLength: boolean): void {
  if (!rightStream) refuse(`${name} on the wrong stream`);
  if (!rightLength) throw new Http2Error(FRAME_SIZE_ERROR, `${name} of the wrong length`);
}

function refuse(what: string): never {
  throw new Http2Error(PROTOCOL_ERROR, what);
}
