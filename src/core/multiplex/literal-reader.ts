// Reads the integers and strings that HPACK and QPACK are both made of (RFC 7541 section 5), and checks each name and
// value as it is read.
import { findName } from '../http/field-names.js';
import { TOKEN_BYTES, trimSpaces } from '../http/fields.js';
import { MAX_HEAD_SIZE } from '../http/limits.js';
import { internOctets, readOctets } from '../system/octets.js';
import { skipPlainWords, viewOf } from '../system/words.js';
import { type DecodedField, makeField } from './field-block.js';
import { decodeHuffman } from './huffman.js';

/** PADDED marks a value with spaces or tabs at an end. It is repaired as it is read, so no field has it. */
const [BAD_NAME, BAD_VALUE, PADDED] = [1, 2, 4];
const scratch = Buffer.allocUnsafeSlow(Math.ceil(MAX_HEAD_SIZE * 1.6));

/** The input may be at most MAX_HEAD_SIZE long. */
export class LiteralReader {
  /** Where the next read begins. */
  at = 0;
  private faults = 0;

  /** `refuse` throws the protocol's own error. An integer may take `integerSize` bytes. */
  constructor(
    readonly refuse: (what: string) => never,
    private readonly integerSize: number = 5,
  ) {}

  /** `mask` has the bits of the first byte that belong to the integer. */
  readInteger(buffer: Buffer, end: number, mask: number): number {
    if (this.at >= end) this.refuse('a block that ends inside a field');
    let value = buffer[this.at++] & mask;
    if (value < mask) return value;
    for (let size = 1, unit = 1; size < this.integerSize && this.at < end; size++, unit *= 0x80) {
      const byte = buffer[this.at++];
      value += (byte & 0x7f) * unit;
      if (byte < 0x80) return value;
    }
    return this.refuse('an integer that is cut off or too large');
  }

  /** Reads a value for the name of another field. */
  readValueFor(named: DecodedField, buffer: Buffer, end: number): DecodedField {
    this.faults = named.faults & BAD_NAME;
    return this.readValue(named.name, buffer, end);
  }

  /** Reads a name and a value. `mask` has the bits of the first byte that belong to the name's length. */
  readField(buffer: Buffer, end: number, mask: number): DecodedField {
    this.faults = 0;
    return this.readValue(this.readString(buffer, end, mask, null), buffer, end);
  }

  private readValue(name: string, buffer: Buffer, end: number): DecodedField {
    const value = this.readString(buffer, end, 0x7f, name);
    const field = makeField(name, value, this.faults & ~PADDED);
    // They are no part of the value (RFC 9110 section 5.5), but they count in the table's size.
    if ((this.faults & PADDED) !== 0) field.value = trimSpaces(value);
    return field;
  }

  /** Reads a string: the value of the field `name`, or a field's name if `name` is null. */
  private readString(buffer: Buffer, end: number, mask: number, name: string | null): string {
    // The bit just above the length says that the string is in the Huffman code.
    const coded = (buffer[this.at] & (mask + 1)) !== 0;
    const length = this.readInteger(buffer, end, mask);
    let start = this.at;
    let stop = (this.at += length);
    if (stop > end) this.refuse('a string that runs past its block');
    if (coded) {
      stop = decodeHuffman(buffer, start, stop, scratch);
      start = 0;
      if (stop === -1) this.refuse('a bad Huffman code');
    }
    const bytes = coded ? scratch : buffer;
    if (name !== null) {
      if (!isValidValue(bytes, start, stop)) this.faults |= BAD_VALUE;
      else if (stop > start && (bytes[start] <= 0x20 || bytes[stop - 1] <= 0x20))
        this.faults |= name.startsWith(':') ? BAD_VALUE : PADDED;
      if (name === ':path' || name === ':authority') return internOctets(bytes, start, stop);
    } else if (!isValidName(bytes, start, stop)) {
      this.faults |= BAD_NAME;
    } else {
      const known = findName(bytes, start, stop);
      if (known !== null) return known.name;
    }
    return readOctets(bytes, start, stop);
  }
}

function isValidName(bytes: Buffer, start: number, end: number): boolean {
  for (let at = bytes[start] === 0x3a ? start + 1 : start; at < end; at++) {
    if (TOKEN_BYTES[bytes[at]] === 0 || (bytes[at] >= 0x41 && bytes[at] <= 0x5a)) return false;
  }
  return end > start;
}

/** As strict as our HTTP/1 parser, since the value may be passed on over HTTP/1. */
function isValidValue(bytes: Buffer, start: number, end: number): boolean {
  for (let at = skipPlainWords(viewOf(bytes), start, end, 0x20); at < end; at++)
    if ((bytes[at] < 0x20 && bytes[at] !== 0x09) || bytes[at] === 0x7f) return false;
  return true;
}
