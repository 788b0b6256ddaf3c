// The units of times and sizes. They mean the same in every directive and flag.

const SECOND = 1e6;
const TIME_UNITS: [spellings: RegExp, microseconds: number][] = [
  [/^(us|microseconds?)$/i, 1],
  [/^(ms|msecs?|milliseconds?)$/i, 1000],
  [/^(s|secs?|seconds?)$/i, SECOND],
  // A capital M is refused, since it is a month to nginx.
  [/^m$/, 60 * SECOND],
  [/^(mins?|minutes?)$/i, 60 * SECOND],
  [/^(h|hours?)$/i, 3600 * SECOND],
  [/^(d|days?)$/i, 86_400 * SECOND],
  [/^(w|weeks?)$/i, 7 * 86_400 * SECOND],
  [/^months?$/i, 30 * 86_400 * SECOND],
  [/^(y|years?)$/i, 365 * 86_400 * SECOND],
];

/** Reads a time that has a unit, as microseconds. Its parts add up, as in 1h30m. Zero needs no unit. */
export function parseDuration(text: string): number | null {
  if (text === '0') return 0;
  let [sum, length] = [0, 0];
  for (const [part, amount, unit] of text.matchAll(/(\d+(?:\.\d+)?|\.\d+) *([a-z]+) */giy)) {
    sum += Number(amount) * (TIME_UNITS.find(([spellings]) => spellings.test(unit))?.[1] ?? NaN);
    length += part.length;
  }
  return text !== '' && length === text.length && Number.isFinite(sum) ? Math.round(sum) : null;
}

/** Reads a size that has a unit, as bytes. Each unit is 1024 times the one before, however it is spelled. */
export function parseSize(text: string): number | null {
  const [, amount, prefix = ' '] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(?:i?b)?|b|bytes?)$/i.exec(text) ?? [];
  const size = Math.floor(Number(amount) * 1024 ** ' kmgt'.indexOf(prefix.toLowerCase()));
  return Number.isSafeInteger(size) ? size : null;
}
