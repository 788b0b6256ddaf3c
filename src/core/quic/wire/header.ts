// The headers of packets: RFC 9000 section 17. Nothing here throws, since a packet that cannot be read is dropped.
import { copyBytes, writeVarint, writeWord } from './varint.js';

export const VERSION_1 = 1;
/** Every path must carry datagrams of this size, and a client's first ones must have it. */
export const MIN_DATAGRAM = 1200;
export const MAX_ID_LENGTH = 20;
export const RESET_TOKEN_LENGTH = 16;
const RETRY_TAG_LENGTH = 16;

const LONG_FORM = 0x80;
export const FIXED_BIT = 0x40;
export const KEY_PHASE = 0x04;

/** The first four are the values of a long header's two type bits. */
export const INITIAL_PACKET = 0;
export const EARLY_PACKET = 1;
export const HANDSHAKE_PACKET = 2;
export const RETRY_PACKET = 3;
export const SHORT_PACKET = 4;
export const VERSION_NEGOTIATION = 5;
export const OTHER_VERSION = 6;

/** Where the parts of one packet lie in its buffer. */
export class Header {
  type = SHORT_PACKET;
  start = 0;
  /** The end of the packet. Another may follow it in the datagram. */
  end = 0;
  destinationAt = 0;
  destinationEnd = 0;
  sourceAt = 0;
  sourceEnd = 0;
  tokenAt = 0;
  tokenEnd = 0;
  numberAt = 0;
  private at = 0;

  /** Returns false if there is no packet at `start`. `idLength` is that of the ID in a short header. */
  read(buffer: Buffer, start: number, end: number, idLength: number): boolean {
    if (start >= end) return false;
    this.start = start;
    this.end = end;
    if (buffer[start] >= LONG_FORM) return this.readLong(buffer, start, end);
    this.type = SHORT_PACKET;
    this.destinationAt = start + 1;
    this.destinationEnd = this.numberAt = start + 1 + idLength;
    return this.numberAt <= end && (buffer[start] & FIXED_BIT) !== 0;
  }

  private readLong(buffer: Buffer, start: number, end: number): boolean {
    if (end - start < 7) return false;
    this.destinationAt = start + 6;
    this.destinationEnd = start + 6 + buffer[start + 5];
    if (this.destinationEnd >= end) return false;
    this.sourceAt = this.destinationEnd + 1;
    this.tokenAt = this.tokenEnd = this.at = this.sourceEnd = this.sourceAt + buffer[this.destinationEnd];
    if (this.sourceEnd > end) return false;
    const version = buffer.readUInt32BE(start + 1);
    if (version !== VERSION_1) {
      this.type = version === 0 ? VERSION_NEGOTIATION : OTHER_VERSION;
      return true;
    }
    if (buffer[start + 5] > MAX_ID_LENGTH || buffer[this.destinationEnd] > MAX_ID_LENGTH) return false;
    if ((buffer[start] & FIXED_BIT) === 0) return false;
    this.type = (buffer[start] >> 4) & 3;
    if (this.type === RETRY_PACKET) {
      this.tokenEnd = end - RETRY_TAG_LENGTH;
      return this.tokenEnd > this.tokenAt;
    }
    if (this.type === INITIAL_PACKET) {
      const length = this.readLength(buffer, end);
      if (length < 0) return false;
      this.tokenAt = this.at;
      this.at = this.tokenEnd = this.tokenAt + length;
    }
    const length = this.readLength(buffer, end);
    this.numberAt = this.at;
    this.end = this.at + length;
    return length >= 0;
  }

  /** Reads the length of what follows it, or returns -1 if that would pass `end`. */
  private readLength(buffer: Buffer, end: number): number {
    if (this.at >= end) return -1;
    const next = this.at + (1 << (buffer[this.at] >> 6));
    if (next > end) return -1;
    let length = buffer[this.at++] & 0x3f;
    while (this.at < next && length <= end) length = length * 256 + buffer[this.at++];
    return length > end - next ? -1 : length;
  }
}

/** Writes a long header as far as its token or its length, and returns the offset after it. */
export function writeLongStart(
  buffer: Buffer,
  start: number,
  type: number,
  destination: Buffer,
  source: Buffer,
  version: number = VERSION_1,
): number {
  buffer[start] = LONG_FORM | FIXED_BIT | (type << 4);
  let at = writeWord(buffer, start + 1, version);
  buffer[at] = destination.length;
  at = copyBytes(destination, 0, destination.length, buffer, at + 1);
  buffer[at] = source.length;
  return copyBytes(source, 0, source.length, buffer, at + 1);
}

/** Writes a whole short header, and returns the offset of its packet number. `phase` is the key phase bit. */
export function writeShortHeader(
  buffer: Buffer,
  start: number,
  phase: number,
  destination: Buffer,
  number: number,
  numberLength: number,
): number {
  buffer[start] = FIXED_BIT | phase | (numberLength - 1);
  const numberAt = copyBytes(destination, 0, destination.length, buffer, start + 1);
  writeNumber(buffer, numberAt, number, numberLength);
  return numberAt;
}

/** Writes the low `length` bytes of a packet number. */
export function writeNumber(buffer: Buffer, at: number, number: number, length: number): void {
  for (let i = 0; i < length; i++) buffer[at + i] = number >> (8 * (length - 1 - i));
}

/** Writes bytes after their length, and returns the offset after them. */
export function writeCounted(buffer: Buffer, at: number, bytes: Buffer): number {
  return copyBytes(bytes, 0, bytes.length, buffer, writeVarint(buffer, at, bytes.length));
}

/** Fills in the two bytes of length that stand before a long header's packet number. */
export function writePacketLength(buffer: Buffer, numberAt: number, packetEnd: number): void {
  buffer.writeUInt16BE(0x4000 | (packetEnd - numberAt), numberAt - 2);
}

/** Finds the whole number that is nearest to the expected one: appendix A.3. `length` is in bytes. */
export function expandPacketNumber(truncated: number, length: number, expected: number): number {
  const span = length === 4 ? 2 ** 32 : 1 << (8 * length);
  const candidate = expected - (expected % span) + truncated;
  if (candidate <= expected - span / 2) return candidate + span;
  return candidate > expected + span / 2 && candidate >= span ? candidate - span : candidate;
}
