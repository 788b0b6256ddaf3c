// strftime as the C library has it in the C locale, in local time.
import strftime from 'strftime';

/** A conversion such as `%-d`, or text that stands for itself. */
export type LayoutPart = { letter: string; flag: string } | string;

const COMPOSITES: Record<string, string> = {
  c: '%a %b %e %H:%M:%S %Y', D: '%m/%d/%y', F: '%Y-%m-%d', h: '%b', n: '\n', R: '%H:%M', r: '%I:%M:%S %p', T: '%H:%M:%S', t: '\t', X: '%H:%M:%S', x: '%m/%d/%y',
};
const LETTERS = 'aAbBCdeGgHIjklmMpPsSuUVwWyYzZ';
/** ICU knows a zone's abbreviation only in the locales that use it. */
const ZONE_LOCALES = ['en-US', 'en-GB', 'ja-JP', 'en-AU', 'en-IN', 'en-NZ', 'en-ZA'];
const DAY = 86_400_000;
const zoneNames = new Map<number, string>();

/** A conversion that strftime does not know stays as it is written. */
export function splitLayout(layout: string): LayoutPart[] {
  return [...layout.matchAll(/[^%]+|%([-_0^]?)[EO]?(.?)/gs)].flatMap(([whole, flag, letter]): LayoutPart[] => {
    if (Object.hasOwn(COMPOSITES, letter)) return splitLayout(COMPOSITES[letter]);
    return [letter && LETTERS.includes(letter) ? { letter, flag } : letter === '%' ? '%' : whole];
  });
}

export function formatTime(parts: readonly LayoutPart[], date: Date): string {
  return parts.map((part) => {
    if (typeof part === 'string') return part;
    return part.flag === '^' ? convert(part.letter, '', date).toUpperCase() : convert(part.letter, part.flag, date);
  }).join('');
}

function convert(letter: string, flag: string, date: Date): string {
  if (letter === 'Z') return zoneName(date);
  if (!'GgV'.includes(letter)) return strftime(`%${flag}${letter}`, date);
  // An ISO 8601 week belongs to the year of its Thursday.
  const thursday = new Date(Date.UTC(date.getFullYear(), date.getMonth(), date.getDate() + 3 - ((date.getDay() + 6) % 7)));
  const year = thursday.getUTCFullYear();
  const value = letter === 'G' ? year : letter === 'g' ? year % 100 : Math.floor((thursday.getTime() - Date.UTC(year, 0)) / DAY / 7) + 1;
  return String(value).padStart(flag === '-' ? 0 : 2, flag === '_' ? ' ' : '0');
}

function zoneName(date: Date): string {
  let name = zoneNames.get(date.getTimezoneOffset());
  if (name !== undefined) return name;
  for (const locale of ZONE_LOCALES) {
    name ??= /\b[A-Z]{3,5}$/.exec(date.toLocaleDateString(locale, { timeZoneName: 'short' }))?.[0];
  }
  name ??= strftime('%z', date).replace(/00$/, '');
  zoneNames.set(date.getTimezoneOffset(), name);
  return name;
}
