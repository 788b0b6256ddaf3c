// Sets of bytes, as tables of 256 ones and zeros. No byte past ASCII is a letter, a digit or a space.

const NAMED: Record<string, RegExp> = {
  alnum: /[A-Za-z0-9]/,
  alpha: /[A-Za-z]/,
  ascii: /[\0-\x7f]/,
  blank: /[ \t]/,
  cntrl: /[\0-\x1f\x7f]/,
  digit: /\d/,
  graph: /[!-~]/,
  lower: /[a-z]/,
  print: /[ -~]/,
  punct: /[!-/:-@[-`{-~]/,
  space: /[ \t-\r]/,
  upper: /[A-Z]/,
  word: /\w/,
  xdigit: /[0-9A-Fa-f]/,
};

export const WORD: Uint8Array = namedSet('word') as Uint8Array;

/** The set of a POSIX class, such as `alpha`. */
export function namedSet(name: string): Uint8Array | null {
  if (!Object.hasOwn(NAMED, name)) return null;
  const set = new Uint8Array(256);
  for (let byte = 0; byte < 128; byte++) if (NAMED[name].test(String.fromCharCode(byte))) set[byte] = 1;
  return set;
}

export function span(first: number, last: number = first): Uint8Array {
  return new Uint8Array(256).fill(1, first, last + 1);
}

export function invert(set: Uint8Array): Uint8Array {
  return set.map((member) => member ^ 1);
}

export function addTo(set: Uint8Array, more: Uint8Array): void {
  for (let byte = 0; byte < 256; byte++) set[byte] |= more[byte];
}

/** Adds the other case of each letter to `set`, and returns it. */
export function fold(set: Uint8Array): Uint8Array {
  for (let upper = 0x41; upper <= 0x5a; upper++) set[upper] = set[upper + 0x20] |= set[upper];
  return set;
}
