// Writes plain data in the format of Ruby's Marshal, which the VM reads in one call to C.
import type { Plain } from '../host/plain.js';

const VERSION = '\x04\x08';

/** Gives octets. */
export function marshal(value: Plain): string {
  return VERSION + encode(value);
}

function encode(value: Plain): string {
  if (value === null) return '0';
  if (typeof value === 'boolean') return value ? 'T' : 'F';
  if (typeof value === 'string') return `"${long(value.length)}${value}`;
  if (Array.isArray(value)) return `[${long(value.length)}${value.map(encode).join('')}`;
  // The format of a big integer serves for small ones too: a sign, and then 16-bit digits from the lowest.
  const size = value < 0 ? -BigInt(value) : BigInt(value);
  const digits = Buffer.alloc(8);
  digits.writeBigUInt64LE(size);
  return `l${value < 0 ? '-' : '+'}${long(4)}${digits.toString('latin1')}`;
}

/** A length, in the form that says "four bytes follow". */
function long(length: number): string {
  return String.fromCharCode(4, length & 0xff, (length >>> 8) & 0xff, (length >>> 16) & 0xff, length >>> 24);
}
