// Floats as text: `to_s`, and the digits of sprintf's %f, %e, %g and %a.
import { reserveBytes } from '../../objects/values.js';
import { bitLength, splitFloat } from './exact.js';

/** No Float has a digit other than zero past this many places. */
const MOST_PLACES = 1100;

export function floatText(value: number): string {
  if (!Number.isFinite(value)) return `${value}`;
  const size = Math.abs(value);
  const sign = value < 0 || Object.is(value, -0) ? '-' : '';
  if (size === 0 || (size >= 1e-4 && size < 1e15) || (size >= 1e15 && size < 1e16 && !Number.isInteger(size)))
    return Number.isInteger(size) ? `${sign}${size}.0` : `${value}`;
  const [digits, power] = size.toExponential().split('e');
  return `${sign}${digits}${digits.length === 1 ? '.0' : ''}${exponentText(Number(power))}`;
}

/** Formats a finite Float that is not negative. `keepsPoint` is the flag `#`. */
export function floatDigits(value: number, style: 'f' | 'e' | 'g', precision: number, keepsPoint: boolean): string {
  reserveBytes(precision);
  if (style === 'f') return withPoint(scaled(value, precision), precision, keepsPoint);
  const places = style === 'e' ? precision : Math.max(precision - 1, 0);
  let power = value === 0 ? 0 : leadingPower(value);
  let digits = scaled(value, places - power);
  if (digits.length > places + 1 && value !== 0) [digits, power] = [digits.slice(0, -1), power + 1];
  const isPlain = style === 'g' && power >= -4 && power <= places;
  const text = withPoint(digits, isPlain ? places - power : places, keepsPoint);
  return (style === 'g' && !keepsPoint ? withoutZeros(text) : text) + (isPlain ? '' : exponentText(power));
}

/** The digits of %a, without `0x`. */
export function hexDigits(value: number, precision: number | null, keepsPoint: boolean): string {
  let { whole, power } = splitFloat(value);
  const lacking = 53 - bitLength(whole);
  [whole, power] = [whole << BigInt(lacking), value === 0 ? 0 : power + 52 - lacking];
  const places = precision ?? 13;
  reserveBytes(places);
  const kept = Math.min(places, 13);
  let digits = nearest(whole, 1n << BigInt(52 - 4 * kept)).toString(16);
  if (digits[0] === '2') [digits, power] = [`1${digits.slice(1)}`, power + 1];
  const text = withPoint(digits + '0'.repeat(places - kept), places, keepsPoint);
  const shown = precision === null ? withoutZeros(text) : text;
  return `${shown}${keepsPoint && !shown.includes('.') ? '.' : ''}p${power < 0 ? '' : '+'}${power}`;
}

function exponentText(power: number): string {
  return `e${power < 0 ? '-' : '+'}${`${Math.abs(power)}`.padStart(2, '0')}`;
}

function withPoint(digits: string, places: number, keepsPoint: boolean): string {
  const padded = digits.padStart(places + 1, '0');
  return places === 0 ? padded + (keepsPoint ? '.' : '') : `${padded.slice(0, -places)}.${padded.slice(-places)}`;
}

function withoutZeros(text: string): string {
  if (!text.includes('.')) return text;
  let end = text.length;
  while (text[end - 1] === '0') end--;
  return text.slice(0, text[end - 1] === '.' ? end - 1 : end);
}

/** The power of ten of the first digit. */
function leadingPower(value: number): number {
  return Number(value.toExponential(40).split('e')[1]);
}

/** The digits of `value * 10 ** places`, rounded to a whole number. */
function scaled(value: number, places: number): string {
  if (places > MOST_PLACES) return scaled(value, MOST_PLACES) + '0'.repeat(places - MOST_PLACES);
  const { whole, power } = splitFloat(value);
  const top = (whole << BigInt(Math.max(power, 0))) * 10n ** BigInt(Math.max(places, 0));
  const bottom = (1n << BigInt(Math.max(-power, 0))) * 10n ** BigInt(Math.max(-places, 0));
  const below = top / bottom;
  return `${looksLikeTie(value, places) ? below + (below & 1n) : nearest(top, bottom)}`;
}

function nearest(top: bigint, bottom: bigint): bigint {
  const below = top / bottom;
  const twice = 2n * (top % bottom);
  return twice > bottom ? below + 1n : twice === bottom ? below + (below & 1n) : below;
}

/**
 * For up to 14 digits Ruby rounds in floating point, and takes whatever is within its own error of a half for a tie.
 * So 5.015 is shown as 5.02, although the Float is a little less than that.
 */
function looksLikeTie(value: number, places: number): boolean {
  const power = value === 0 ? Infinity : leadingPower(value);
  const count = power + 1 + places;
  if (count < 1 || count > 14) return false;
  const factors = [Math.abs(power) & 15, ...[16, 32, 64, 128, 256].filter((bit) => Math.abs(power) & bit)];
  const tens = factors.map((each) => Number(`1e${each}`));
  const times = (product: number, factor: number): number => product * factor;
  let rest = power > 0 ? value / tens.reduce(times) : tens.reduce(times, value);
  const error = ((factors.length + 1) * rest + 7) * 2 ** -52 * Number(`1e${count - 1}`);
  for (let i = 1; i < count; i++) rest = (rest % 1) * 10;
  return rest % 1 <= 0.5 + error && rest % 1 >= 0.5 - error;
}
