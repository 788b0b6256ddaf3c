// Writes the integers and strings that HPACK and QPACK are both made of (RFC 7541 section 5), straight into the caller's
// buffer. Each function returns the offset after what it wrote.
import type { Fields } from '../http/fields.js';
import { writeOctets } from '../system/octets.js';
import { encodeHuffman, huffmanLength } from './huffman.js';

/** What both compressors offer. Names are lower-case. */
export interface FieldEncoder {
  status(out: Buffer, offset: number, status: number): number;
  contentLength(out: Buffer, offset: number, length: number): number;
  field(out: Buffer, offset: number, name: string, value: string): number;
}

/** The most that a field takes beyond its name and value, and the most that the beginning of a block takes. */
export const FIELD_OVERHEAD = 12;
/** Below this length, Huffman coding of a value that is sent once costs more than the bytes it saves. */
const SHORT = 32;

export function encodedSizeBound(fields: Fields): number {
  let size = 0;
  for (let i = 0, { count } = fields; i < count; i++)
    size += fields.nameAt(i).length + fields.valueAt(i).length + FIELD_OVERHEAD;
  return size;
}

/** Secrets stay out of the tables, where their length could be probed (RFC 7541 section 7.1). */
export function isSecret(name: string): boolean {
  return name === 'set-cookie' || name === 'authorization' || name === 'cookie';
}

/** The first byte has the bits of `prefix`, then one that marks the Huffman code, then those of `mask` for the length. */
export function writeString(out: Buffer, offset: number, prefix: number, mask: number, octets: string): number {
  const { length } = octets;
  if (length < SHORT && length < mask) {
    out[offset] = prefix | length;
    for (let i = 0; i < length; i++) out[offset + 1 + i] = octets.charCodeAt(i);
    return offset + 1 + length;
  }
  const coded = huffmanLength(octets);
  if (coded < length) return encodeHuffman(octets, out, writeInteger(out, offset, prefix | (mask + 1), mask, coded));
  return writeOctets(out, writeInteger(out, offset, prefix, mask, length), octets);
}

/** The first byte has the bits of `prefix`, and those of `mask` for the integer. */
export function writeInteger(out: Buffer, offset: number, prefix: number, mask: number, value: number): number {
  let at = offset;
  out[at++] = prefix | Math.min(value, mask);
  if (value < mask) return at;
  let rest = value - mask;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) out[at++] = rest | 0x80;
  out[at++] = rest;
  return at;
}
