// The numbers of RFC 9114 section 7 and of its extensions, and the framing of a type, a length and a payload.
import { MAX_RESERVE, type QuicStream } from '../quic/application.js';
import { FRAME_ERROR, Http3Error } from './errors.js';

export const DATA = 0x0;
export const HEADERS = 0x1;
export const CANCEL_PUSH = 0x3;
export const SETTINGS = 0x4;
export const PUSH_PROMISE = 0x5;
export const GOAWAY = 0x7;
export const MAX_PUSH_ID = 0xd;
/** RFC 9218 section 7.2. */
export const PRIORITY_UPDATE = 0xf0700;
export const PUSH_PRIORITY_UPDATE = 0xf0701;

/** The types of unidirectional streams. */
export const CONTROL_STREAM = 0;
export const PUSH_STREAM = 1;
export const ENCODER_STREAM = 2;
export const DECODER_STREAM = 3;

/** The most that `writeFrameHeader` writes. */
export const MAX_FRAME_HEADER = 5;

/** Whether the type has a meaning here, or had one in HTTP/2. Frames of other types are skipped (section 9). */
export function isKnownFrame(type: number): boolean {
  return type <= 0x9 || type === MAX_PUSH_ID || type === PRIORITY_UPDATE || type === PUSH_PRIORITY_UPDATE;
}

/** The size of the header of a frame that has at most `bound` bytes of payload. */
export function frameHeaderSize(bound: number): number {
  return bound < 0x4000 ? 3 : MAX_FRAME_HEADER;
}

/**
 * Writes a header of `size` bytes, and returns the offset after it. A length need not take its shortest form, so the
 * size can be chosen before the payload is built.
 */
export function writeFrameHeader(out: Buffer, offset: number, size: number, type: number, length: number): number {
  out[offset] = type;
  if (size === MAX_FRAME_HEADER) return out.writeUInt32BE(0x80000000 + length, offset + 1);
  out[offset + 1] = 0x40 | (length >> 8);
  out[offset + 2] = length;
  return offset + 3;
}

/** A DATA frame may pass the room or the window to reach this size, so that tiny credits do not make tiny frames. */
const SMALLEST_DATA = 1024;

/** The payload of the next DATA frame, when `pending` bytes wait and the connection has `room`. */
export function dataSize(stream: QuicStream, room: number, pending: number): number {
  const allowed = Math.min(room, stream.window, MAX_RESERVE) - MAX_FRAME_HEADER;
  return Math.min(pending, Math.max(allowed, SMALLEST_DATA));
}

/** A whole frame whose payload is a list of integers. */
export function integersFrame(type: number, values: readonly (number | bigint)[]): Buffer {
  const payload = Buffer.concat(values.map(encodeInteger));
  return Buffer.concat([encodeInteger(type), encodeInteger(payload.length), payload]);
}

/** RFC 9000 section 16. */
function encodeInteger(value: number | bigint): Buffer {
  const order = [0x40, 0x4000, 0x40000000, Infinity].findIndex((limit) => value < limit);
  const whole = Buffer.alloc(8);
  whole.writeBigUInt64BE(BigInt(value));
  const bytes = whole.subarray(8 - (1 << order));
  bytes[0] |= order << 6;
  return bytes;
}

/** Reads the integers of a control frame. They may have 62 bits, which a number cannot hold exactly. */
export class Payload {
  constructor(
    private readonly buffer: Buffer,
    private at: number,
    private readonly end: number,
  ) {}

  get ended(): boolean {
    return this.at === this.end;
  }

  integer(): bigint {
    const { buffer } = this;
    const stop = this.at + (1 << (buffer[this.at] >> 6));
    if (stop > this.end) throw new Http3Error(FRAME_ERROR, 'a frame that ends inside a field');
    let value = BigInt(buffer[this.at++] & 0x3f);
    while (this.at < stop) value = (value << 8n) | BigInt(buffer[this.at++]);
    return value;
  }

  /** For a frame that holds one integer and nothing else. */
  onlyInteger(): bigint {
    const value = this.integer();
    if (!this.ended) throw new Http3Error(FRAME_ERROR, 'a frame that is longer than its fields');
    return value;
  }

  /** The rest as octets, up to `limit` of them. */
  text(limit: number): string {
    return this.buffer.toString('latin1', this.at, Math.min(this.end, this.at + limit));
  }
}
