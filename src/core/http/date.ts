const MONTHS = 'JanFebMarAprMayJunJulAugSepOctNovDec';
const IMF_FIXDATE = /^[A-Z][a-z]{2}, (?<day>\d\d) (?<month>[A-Z][a-z]{2}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) GMT$/;
const RFC_850 = /^[A-Z][a-z]{5,8}, (?<day>\d\d)-(?<month>[A-Z][a-z]{2})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) GMT$/;
const ASCTIME = /^[A-Z][a-z]{2} (?<month>[A-Z][a-z]{2}) (?<day>[ \d]\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/;

let cachedSecond = -1;
let cachedDate = '';

export function formatHttpDate(milliseconds: number): string {
  return new Date(milliseconds).toUTCString();
}

/** The Date field for the present time, formatted once a second. */
export function currentHttpDate(now: number): string {
  const second = Math.floor(now / 1000);
  if (second !== cachedSecond) {
    cachedSecond = second;
    cachedDate = formatHttpDate(now);
  }
  return cachedDate;
}

/** Milliseconds for any of RFC 9110's three date forms, and NaN for all else. */
export function parseHttpDate(text: string): number {
  const parts = (IMF_FIXDATE.exec(text) ?? RFC_850.exec(text) ?? ASCTIME.exec(text))?.groups;
  const month = parts ? MONTHS.indexOf(parts.month) / 3 : -1;
  if (!parts || month < 0) return NaN;
  const day = Number(parts.day);
  const [hour, minute, second] = parts.time.split(':').map(Number);
  if (day < 1 || day > 31 || hour > 23 || minute > 59 || second > 60) return NaN;
  const year = Number(parts.year);
  return Date.UTC(parts.year.length === 2 ? year + (year < 70 ? 2000 : 1900) : year, month, day, hour, minute, second);
}
