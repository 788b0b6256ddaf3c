// Text from the wire is held as "octet strings": one character per byte, as latin1 decodes it.
// Nothing is lost or replaced that way. Convert at the edges, where real text comes in or goes out.

/** Node's unchecked codecs. They skip the argument handling that doubles the cost of a short string. */
interface Latin1Codec {
  latin1Slice(start: number, end: number): string;
  latin1Write(text: string, offset: number, length: number): number;
}

export function readOctets(buffer: Buffer, start: number, end: number): string {
  return (buffer as unknown as Latin1Codec).latin1Slice(start, end);
}

/** Writes `octets` at `offset`, which the caller has made room for, and returns the offset after them. */
export function writeOctets(buffer: Buffer, offset: number, octets: string): number {
  return offset + (buffer as unknown as Latin1Codec).latin1Write(octets, offset, octets.length);
}

/** The UTF-8 bytes of `text`. */
export function toOctets(text: string): string {
  return Buffer.from(text, 'utf8').toString('latin1');
}

/** Reads `octets` as UTF-8. */
export function fromOctets(octets: string): string {
  return Buffer.from(octets, 'latin1').toString('utf8');
}

/** A copy of part of a lent buffer, safe to keep. */
export function copyBytes(buffer: Buffer, start: number, end: number): Buffer {
  const copy = Buffer.allocUnsafe(end - start);
  buffer.copy(copy, 0, start, end);
  return copy;
}
