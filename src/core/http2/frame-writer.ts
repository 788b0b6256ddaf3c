// Puts frames in the outbox, for either side of a connection.
import { isConnectionField } from '../http/field-names.js';
import type { Fields } from '../http/fields.js';
import { FIELD_OVERHEAD, encodedSizeBound } from '../multiplex/literal-writer.js';
import { outbox } from '../net/outbox.js';
import type { Transport } from '../net/transport.js';
import * as frames from './frames.js';
import { FRAME_HEADER_SIZE, FRAME_SIZE, writeFrameHeader } from './frames.js';
import { HpackEncoder } from './hpack/encoder.js';

export class FrameWriter {
  readonly encoder = new HpackEncoder();
  /** Where the open field block is being encoded: the outbox, unless it may need several frames. */
  out: Buffer = outbox.buffer;

  constructor(private readonly transport: Transport) {}

  frame(type: number, flags: number, id: number, payload: Buffer): void {
    const at = outbox.reserve(this.transport, FRAME_HEADER_SIZE + payload.length);
    outbox.buffer.set(payload, writeFrameHeader(outbox.buffer, at, payload.length, type, flags, id));
    outbox.length += FRAME_HEADER_SIZE + payload.length;
  }

  settings(values: [id: number, value: number][]): void {
    const payload = Buffer.alloc(values.length * 6);
    values.forEach(([id, value], index) => payload.writeUInt32BE(value, payload.writeUInt16BE(id, index * 6)));
    this.frame(frames.SETTINGS, 0, 0, payload);
  }

  reset(id: number, code: number): void {
    this.frame(frames.RST_STREAM, 0, id, words(code));
  }

  windowUpdate(id: number, increment: number): void {
    this.frame(frames.WINDOW_UPDATE, 0, id, words(increment));
  }

  goAway(lastId: number, code: number, reason: string): void {
    this.frame(frames.GOAWAY, 0, 0, Buffer.concat([words(lastId, code), Buffer.from(reason)]));
  }

  /** Opens a field block of at most `size` bytes, and returns the offset in `out` at which to encode. */
  beginBlock(size: number): number {
    const bound = size + FIELD_OVERHEAD;
    this.out = bound <= FRAME_SIZE ? outbox.buffer : Buffer.allocUnsafe(bound);
    return bound <= FRAME_SIZE ? outbox.reserve(this.transport, FRAME_HEADER_SIZE + bound) + FRAME_HEADER_SIZE : 0;
  }

  /** Sends the block that was encoded up to `end`. */
  endBlock(type: number, flags: number, id: number, end: number): void {
    const { out } = this;
    if (out === outbox.buffer) {
      writeFrameHeader(
        out,
        outbox.length,
        end - outbox.length - FRAME_HEADER_SIZE,
        type,
        flags | frames.END_HEADERS,
        id,
      );
      outbox.length = end;
      return;
    }
    this.out = outbox.buffer;
    for (let at = 0; at === 0 || at < end; at += FRAME_SIZE) {
      const last = at + FRAME_SIZE >= end ? frames.END_HEADERS : 0;
      this.frame(
        at === 0 ? type : frames.CONTINUATION,
        at === 0 ? flags | last : last,
        id,
        out.subarray(at, Math.min(end, at + FRAME_SIZE)),
      );
    }
  }

  /** A whole HEADERS frame, or with `promised` a PUSH_PROMISE. `pseudo` is name, value, name, value... */
  fieldBlock(id: number, flags: number, pseudo: string[], fields: Fields, promised: number = 0): void {
    const { encoder } = this;
    let at = this.beginBlock(
      4 + encodedSizeBound(fields) + pseudo.reduce((sum, item) => sum + item.length + FIELD_OVERHEAD, 0),
    );
    if (promised !== 0) at = this.out.writeUInt32BE(promised, at);
    at = encoder.begin(this.out, at);
    for (let i = 0; i < pseudo.length; i += 2) at = encoder.field(this.out, at, pseudo[i], pseudo[i + 1]);
    fields.forEach((name, value) => {
      if (!isConnectionField(name)) at = encoder.field(this.out, at, name, value);
    });
    this.endBlock(promised === 0 ? frames.HEADERS : frames.PUSH_PROMISE, flags, id, at);
  }
}

function words(...values: number[]): Buffer {
  const payload = Buffer.allocUnsafe(values.length * 4);
  values.forEach((value, index) => payload.writeUInt32BE(value, index * 4));
  return payload;
}
