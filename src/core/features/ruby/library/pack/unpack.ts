// `String#unpack`.
import { charge } from '../../objects/budget.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import { RString, type Value, integerOf } from '../../objects/values.js';
import { replaceBytes } from '../strings/octets.js';
import type { Directive } from './template.js';

export function* unpack(text: string, directives: Directive[], padsWithNil: boolean): Generator<Value> {
  charge(text.length >> 2);
  const bytes = Buffer.from(text, 'latin1');
  let at = 0;
  for (const { letter, count, layout } of directives) {
    const wanted = count ?? 1;
    if (layout !== null) {
      const present = Math.min(wanted, Math.floor((bytes.length - at) / layout.size));
      for (let i = 0; i < present; i++, at += layout.size) yield integerAt(bytes, at, layout);
      for (let i = present; padsWithNil && i < wanted && wanted !== Infinity; i++) yield null;
    } else if (letter === 'm') {
      const [decoded, used] = count === 0 ? strictBase64(text.slice(at)) : lenientBase64(text.slice(at));
      yield new RString(decoded);
      at += used;
    } else if (letter === 'H' || letter === 'h') {
      const part = bytes.subarray(at, (at = Math.min(at + Math.ceil(wanted / 2), bytes.length)));
      const ordered = letter === 'H' ? part : Buffer.from(part.map((byte) => (byte << 4) | (byte >> 4)));
      yield new RString(ordered.toString('hex').slice(0, wanted));
    } else {
      const part = text.slice(at, at + wanted);
      let end = letter === 'Z' && part.includes('\0') ? part.indexOf('\0') : part.length;
      at += letter === 'Z' && wanted === Infinity ? Math.min(end + 1, part.length) : part.length;
      while (letter === 'A' && (part[end - 1] === ' ' || part[end - 1] === '\0')) end--;
      yield new RString(part.slice(0, end));
    }
  }
}

function integerAt(
  bytes: Buffer,
  at: number,
  { size, isSigned, isBigEndian }: NonNullable<Directive['layout']>,
): Value {
  if (size < 8) return bytes[`read${isSigned ? '' : 'U'}Int${isBigEndian ? 'BE' : 'LE'}`](at, size);
  return integerOf(bytes[`readBig${isSigned ? '' : 'U'}Int64${isBigEndian ? 'BE' : 'LE'}`](at));
}

/** Each of these gives the bytes, and how much of the text it has used. */
function strictBase64(text: string): [string, number] {
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text
    ? [bytes.toString('latin1'), text.length]
    : raise(ARGUMENT_ERROR, 'invalid base64');
}

/** Anything outside the alphabet is skipped. `=` ends the text if it is the third or fourth of a group. */
function lenientBase64(text: string): [string, number] {
  let end = 0;
  for (let digits = 0; end < text.length && !(text[end] === '=' && digits % 4 >= 2); end++)
    if (DIGITS.has(text[end])) digits++;
  const digits = replaceBytes(text.slice(0, end), /[^A-Za-z0-9+/]/g, () => '');
  return [Buffer.from(digits, 'base64').toString('latin1'), end];
}

const DIGITS = new Set('ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/');
