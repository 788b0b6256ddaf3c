// The numeric conversions of `sprintf`.
import { type Value, isInteger, reserveBytes } from '../../objects/values.js';
import { strictFloat, strictInteger } from '../numbers/strict.js';
import { bitLength, magnitude, weighed } from '../numbers/exact.js';
import { floatDigits, hexDigits } from '../numbers/float-text.js';

export interface Layout {
  /** Some of the characters ` #+-0`. */
  flags: string;
  width: number | null;
  precision: number | null;
}

const BASES: Record<string, number> = { b: 2, B: 2, o: 8, x: 16, X: 16 };

export function padded(text: string, { flags, width }: Layout): string {
  reserveBytes(width ?? 0);
  return flags.includes('-') ? text.padEnd(width ?? 0) : text.padStart(width ?? 0);
}

function signOf(isNegative: boolean, flags: string): string {
  return isNegative ? '-' : flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';
}

/** With the flag `0`, the width is made up between `lead` and `digits`. */
function filled(lead: string, digits: string, layout: Layout, fill = '0'): string {
  const { flags, width } = layout;
  reserveBytes(width ?? 0);
  const fills = flags.includes('0') && !flags.includes('-');
  return padded(lead + (fills ? digits.padStart((width ?? 0) - lead.length, fill) : digits), layout);
}

export function formatInteger(value: Value, letter: string, layout: Layout): string {
  const { flags, precision } = layout;
  const number = weighed(strictInteger(value, 0));
  const base = BASES[letter] ?? 10;
  // Unless a sign is asked for, a negative number is shown as its complement, after two dots.
  const complements = number < 0n && base !== 10 && !/[+ ]/.test(flags);
  const fill = complements ? (base - 1).toString(base) : '0';
  const places = complements ? Math.ceil(bitLength(~number) / Math.log2(base)) + 1 : 0;
  let digits = (complements ? number + BigInt(base) ** BigInt(places) : magnitude(number)).toString(base);
  if (precision === 0 && number === 0n && !(flags.includes('#') && base === 8)) digits = '';
  reserveBytes(precision ?? 0);
  digits = digits.padStart((precision ?? 0) - (complements ? 2 : 0), fill);
  let prefix = '';
  if (flags.includes('#') && base !== 10 && number !== 0n)
    prefix = base !== 8 ? `0${letter}` : complements || digits[0] === '0' ? '' : '0';
  const lead = complements ? `${prefix}..` : signOf(number < 0n, flags) + prefix;
  const text = precision === null ? filled(lead, digits, layout, fill) : padded(lead + digits, layout);
  return letter === 'X' ? text.toUpperCase() : text;
}

export function formatFloat(value: Value, letter: string, layout: Layout): string {
  const { flags, precision } = layout;
  if (letter === 'f' && isInteger(value)) {
    reserveBytes(precision ?? 0);
    const fraction = precision === 0 ? '' : `.${'0'.repeat(precision ?? 6)}`;
    return filled(signOf(value < 0, flags), `${magnitude(weighed(value))}${fraction}`, layout);
  }
  const number = strictFloat(value);
  const sign = signOf(number < 0 || Object.is(number, -0), flags);
  if (!Number.isFinite(number)) return padded(sign + (Number.isNaN(number) ? 'NaN' : 'Inf'), layout);
  const [style, size, keepsPoint] = [letter.toLowerCase(), Math.abs(number), flags.includes('#')];
  const text =
    style === 'a'
      ? filled(`${sign}0x`, hexDigits(size, precision, keepsPoint), layout)
      : filled(sign, floatDigits(size, style as 'f' | 'e' | 'g', precision ?? 6, keepsPoint), layout);
  return style === letter ? text : text.toUpperCase();
}
