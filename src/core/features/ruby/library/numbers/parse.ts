// Reads numbers from text: leniently for `to_i` and `to_f`, and strictly for `Integer()` and `Float()`.
import { charge, outOfMemory } from '../../objects/budget.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import { type Integer, MAX_BITS, checked } from './exact.js';

const PREFIXES: Record<string, number> = { b: 2, o: 8, d: 10, x: 16 };
const DECIMAL = /^[ \t-\r]*([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)/;
const HEXADECIMAL = /^[ \t-\r]*([+-]?)0x([\da-f]+|(?=\.[ \t-\r]*$))(?:\.([\da-f]*))?(?:p([+-]?\d+))?[ \t-\r]*$/i;
/** `to_f` reads a hexadecimal number only after a sign, and as far as it goes. A `p` must have its power. */
const SIGNED_HEXADECIMAL = /^[ \t-\r]*([+-])0x([\da-f]+|(?=\.))(?:\.([\da-f]*)|(?!\.))(?:p([+-]?\d+)|(?![\da-fp]))/i;

/**
 * With a `base` of zero or below, a prefix such as `0x` chooses it, and `-base` is the default. Null if `strict` is set
 * and the text is not a number and nothing else.
 */
export function parseInteger(text: string, base: number, strict: boolean): Integer | null {
  if (base === 10 && text.length < 16 && /^\d+$/.test(text)) return Number(text);
  charge(text.length >> 2);
  const [lead, sign] = /^[ \t-\r]*([+-]?)/.exec(text) as RegExpExecArray;
  let at = lead.length;
  if (strict && at > 0 && at === text.length) return null;
  const prefixed = text[at] === '0' ? PREFIXES[text[at + 1]?.toLowerCase()] : undefined;
  if (base <= 0) base = prefixed ?? (text[at] === '0' && at + 1 < text.length ? 8 : base < -1 ? -base : 10);
  if (base < 2 || base > 36) raise(ARGUMENT_ERROR, `invalid radix ${base}`);
  if (prefixed === base) at += 2;
  const start = at;
  const isDigit = (place: number): boolean => digitOf(text.charCodeAt(place)) < base;
  while (isDigit(at) || (at > start && text[at] === '_' && isDigit(at + 1))) at++;
  if (strict && at === start) return null;
  const digits = text.slice(start, at).replace(/^[0_]+|_/g, '');
  if (digits.length * Math.log2(base) > MAX_BITS) outOfMemory();
  const value = valueOf(digits, base);
  // In a number that is long or has an underscore, Ruby takes a null byte for the end of the text.
  const endsAtNull =
    /^[ \t-\r]*\0/.test(text.slice(at)) &&
    (value >= 2 ** 32 ||
      text
        .slice(start, at)
        .replace(/^[0_]+/, '')
        .includes('_'));
  if (strict && !endsAtNull && !isBlank(text.slice(at))) return null;
  return checked(sign === '-' ? -value : value);
}

/** Null if `strict` is set and the text is not a number and nothing else. */
export function parseDouble(text: string, strict: boolean): number | null {
  charge(text.length >> 2);
  // Ruby's `to_f` gives up on hexadecimal zeros that are followed by anything but a digit or a point.
  if (!strict && /^[ \t-\r]*[+-]0x0+[^\da-f.\0]/i.test(text)) return 0;
  const hex = (strict ? HEXADECIMAL : SIGNED_HEXADECIMAL).exec(text.replace(/(?<=[\da-f])_(?=[\da-f])/gi, ''));
  if (hex !== null) {
    const [, sign, whole, fraction = '', power = '0'] = hex;
    const size = parseInt(whole + fraction, 16) * 2 ** (Number(power) - 4 * fraction.length) || 0;
    return sign === '-' ? -size : size;
  }
  const plain = text.includes('_') ? text.replace(/(?<=\d)_(?=\d)/g, '') : text;
  const match = DECIMAL.exec(plain);
  if (match === null || /^[+-]?0x/i.test(match[1] + plain[match[0].length])) return strict ? null : 0;
  return strict && !isBlank(plain.slice(match[0].length)) ? null : Number(match[1]);
}

function isBlank(text: string): boolean {
  return !/[^ \t-\r]/.test(text);
}

function digitOf(code: number): number {
  if (code >= 0x30 && code <= 0x39) return code - 0x30;
  return (code | 0x20) >= 0x61 && (code | 0x20) <= 0x7a ? (code | 0x20) - 0x57 : Infinity;
}

/** Halving keeps the cost near that of one multiplication. */
function valueOf(digits: string, base: number): bigint {
  if (digits.length <= 10) return digits === '' ? 0n : BigInt(parseInt(digits, base));
  const low = digits.length >> 1;
  charge(digits.length);
  return valueOf(digits.slice(0, -low), base) * BigInt(base) ** BigInt(low) + valueOf(digits.slice(-low), base);
}
