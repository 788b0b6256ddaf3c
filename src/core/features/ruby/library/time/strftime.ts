// `Time#strftime`, with Ruby's flags and widths.
import { charge } from '../../objects/budget.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import { reserveBytes } from '../../objects/values.js';
import { floorDivide, magnitude } from '../numbers/exact.js';
import { bounded } from '../strings/octets.js';
import { type Civil, type RTime, SECOND } from './moment.js';

export const DAYS = ['Sunday', 'Monday', 'Tuesday', 'Wednesday', 'Thursday', 'Friday', 'Saturday'];
export const MONTHS = 'January February March April May June July August September October November December'.split(
  ' ',
);

const DIRECTIVE = /%([-0^#_]*)(\d*)(?:(:{1,3})(?=z)|E(?=[cCxXyY])|O(?=[deHkIlmMSuUVwWy]))?([^]?)/y;
const COMPOUNDS: Record<string, string> = {
  c: '%a %b %e %H:%M:%S %Y',
  D: '%m/%d/%y',
  x: '%m/%d/%y',
  F: '%Y-%m-%d',
  T: '%H:%M:%S',
  X: '%H:%M:%S',
  R: '%H:%M',
  r: '%I:%M:%S %p',
  v: '%e-%^b-%Y',
};
/** No tick has a digit other than zero past this place. */
const MOST_PLACES = 1083;

type Numeral = [value: number | bigint, width: number, pad?: string];

const hour12 = ({ date }: Civil): number => date.getUTCHours() % 12 || 12;
const lastTwo = (year: bigint): bigint => year - 100n * floorDivide(year, 100n);
const week = ({ dayOfYear }: Civil, weekday: number): number => Math.floor((dayOfYear + 6 - weekday) / 7);

/** An ISO 8601 week belongs to the year of its Thursday. */
function isoWeek({ year, date }: Civil): [year: bigint, week: number] {
  const thursday = new Date(date.getTime() + (4 - (date.getUTCDay() || 7)) * 86_400_000);
  const days = (thursday.getTime() - Date.UTC(thursday.getUTCFullYear(), 0)) / 86_400_000;
  return [year + BigInt(thursday.getUTCFullYear() - date.getUTCFullYear()), Math.floor(days / 7) + 1];
}

const NUMERALS: Record<string, (civil: Civil, time: RTime) => Numeral> = {
  Y: ({ year }) => [year, year < 0n ? 5 : 4],
  C: ({ year }) => [floorDivide(year, 100n), 2],
  y: ({ year }) => [lastTwo(year), 2],
  m: ({ date }) => [date.getUTCMonth() + 1, 2],
  d: ({ date }) => [date.getUTCDate(), 2],
  e: ({ date }) => [date.getUTCDate(), 2, ' '],
  j: ({ dayOfYear }) => [dayOfYear, 3],
  H: ({ date }) => [date.getUTCHours(), 2],
  k: ({ date }) => [date.getUTCHours(), 2, ' '],
  I: (civil) => [hour12(civil), 2],
  l: (civil) => [hour12(civil), 2, ' '],
  M: ({ date }) => [date.getUTCMinutes(), 2],
  S: ({ date }) => [date.getUTCSeconds(), 2],
  s: (_civil, time) => [time.seconds, 1],
  u: ({ date }) => [date.getUTCDay() || 7, 1],
  w: ({ date }) => [date.getUTCDay(), 1],
  U: (civil) => [week(civil, civil.date.getUTCDay()), 2],
  W: (civil) => [week(civil, (civil.date.getUTCDay() + 6) % 7), 2],
  G: (civil) => [isoWeek(civil)[0], isoWeek(civil)[0] < 0n ? 5 : 4],
  g: (civil) => [lastTwo(isoWeek(civil)[0]), 2],
  V: (civil) => [isoWeek(civil)[1], 2],
};

const WORDS: Record<string, (civil: Civil, time: RTime) => string> = {
  'A': ({ date }) => DAYS[date.getUTCDay()],
  'a': ({ date }) => DAYS[date.getUTCDay()].slice(0, 3),
  'B': ({ date }) => MONTHS[date.getUTCMonth()],
  'b': ({ date }) => MONTHS[date.getUTCMonth()].slice(0, 3),
  'h': ({ date }) => MONTHS[date.getUTCMonth()].slice(0, 3),
  'p': ({ date }) => (date.getUTCHours() < 12 ? 'AM' : 'PM'),
  'P': ({ date }) => (date.getUTCHours() < 12 ? 'am' : 'pm'),
  'Z': (_civil, { zone }) => (typeof zone === 'number' ? '' : 'UTC'),
  'n': () => '\n',
  't': () => '\t',
  '%': () => '%',
};

export function strftime(time: RTime, template: string, civil: Civil = time.civil): string {
  let result = '';
  let from = 0;
  for (let at; (at = template.indexOf('%', from)) >= 0;) {
    charge(8);
    DIRECTIVE.lastIndex = at;
    const [written, flags, digits, colons = '', letter] = DIRECTIVE.exec(template) as RegExpExecArray;
    if (letter === '') raise(ARGUMENT_ERROR, `invalid format: ${template}`);
    reserveBytes(Number(digits));
    const text = convert(time, civil, { flags, width: Number(digits), colons: colons.length, letter });
    result = bounded(result + template.slice(from, at) + (text ?? written));
    from = at + written.length;
  }
  return result + template.slice(from);
}

interface Directive {
  flags: string;
  /** Zero if none is given. */
  width: number;
  colons: number;
  letter: string;
}

/** Null for a letter that means nothing. */
function convert(time: RTime, civil: Civil, directive: Directive): string | null {
  const { flags, width, letter } = directive;
  const pad = paddingOf(flags);
  if (letter === 'z') return offsetText(time, directive);
  if (letter === 'L' || letter === 'N') return fractionDigits(time, width || (letter === 'L' ? 3 : 9));
  if (letter in NUMERALS) {
    const [value, usualWidth, usualPad = '0'] = NUMERALS[letter](civil, time);
    return numeral(
      value < 0 ? '-' : '',
      magnitude(BigInt(value)),
      flags.includes('-') ? 0 : width || usualWidth,
      pad ?? usualPad,
    );
  }
  if (letter in COMPOUNDS) {
    const text = strftime(time, COMPOUNDS[letter], civil);
    return (flags.includes('^') ? text.toUpperCase() : text).padStart(width, pad ?? ' ');
  }
  if (!(letter in WORDS)) return null;
  let word = WORDS[letter](civil, time);
  if (flags.includes('#') && 'pZ'.includes(letter)) word = word.toLowerCase();
  else if (/[#^]/.test(flags)) word = word.toUpperCase();
  return word === '' || flags.includes('-') ? word : word.padStart(width, pad ?? ' ');
}

/** The last of the flags `0` and `_` decides. */
function paddingOf(flags: string): string | null {
  const [zero, space] = [flags.lastIndexOf('0'), flags.lastIndexOf('_')];
  return zero === space ? null : zero > space ? '0' : ' ';
}

function numeral(sign: string, size: number | bigint, width: number, pad: string): string {
  return pad === '0' ? sign + `${size}`.padStart(width - sign.length, '0') : `${sign}${size}`.padStart(width);
}

export function fractionDigits(time: RTime, count: number): string {
  const places = Math.min(count, MOST_PLACES);
  return `${(time.fraction * 10n ** BigInt(places)) / SECOND}`.padStart(places, '0').padEnd(count, '0');
}

function offsetText({ offset, zone }: RTime, { flags, width, colons }: Directive): string {
  const size = Math.abs(offset);
  const [minutes, seconds] = [Math.floor(size / 60) % 60, size % 60].map((part) => `${part}`.padStart(2, '0'));
  const forms = [minutes, `:${minutes}`, `:${minutes}:${seconds}`];
  const rest = forms[colons] ?? (size % 3600 === 0 ? '' : forms[size % 60 === 0 ? 1 : 2]);
  // RFC 3339 writes an unknown offset as -00:00, which Ruby gives for UTC with the flag `-`.
  const sign = offset < 0 || (zone === 'utc' && flags.includes('-')) ? '-' : '+';
  return numeral(sign, Math.floor(size / 3600), Math.max(width - rest.length, 3), paddingOf(flags) ?? '0') + rest;
}
