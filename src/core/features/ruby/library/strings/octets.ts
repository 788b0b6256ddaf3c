// Work on octet strings that counts what it costs. JavaScript's own case and space methods would take bytes past ASCII
// for Latin-1, so they are not used on those.
import { MAX_STRING, charge, outOfMemory } from '../../objects/budget.js';

/** Up to this length, V8's search cannot take much longer than reading the text. */
const SHORT_NEEDLE = 32;
/** V8 ends the process if one `replace` finds too many matches, so long texts are changed in pieces. */
const PIECE = 65_536;
const ESCAPES: Record<string, string> = {
  '\x07': 'a',
  '\b': 'b',
  '\t': 't',
  '\n': 'n',
  '\v': 'v',
  '\f': 'f',
  '\r': 'r',
  '\x1b': 'e',
  '"': '"',
  '\\': '\\',
};

/** Counts one pass over `text`, and gives it back. */
export function scanned(text: string): string {
  if (text.length > 64) charge(text.length >> 4);
  return text;
}

export function isSpace(code: number): boolean {
  return code === 32 || (code >= 9 && code <= 13);
}

export function isAscii(text: string): boolean {
  return !/[\x80-\xff]/.test(scanned(text));
}

/** Replaces each byte that the global `expression` matches. */
export function replaceBytes(text: string, expression: RegExp, change: (byte: string) => string): string {
  let result = '';
  for (let at = 0; at < text.length; at += PIECE) {
    charge(Math.min(text.length - at, PIECE) >> 1);
    result = bounded(result + text.slice(at, at + PIECE).replace(expression, change));
  }
  return result;
}

export function lowerCase(text: string): string {
  return isAscii(text) ? text.toLowerCase() : replaceBytes(text, /[A-Z]/g, (letter) => letter.toLowerCase());
}

export function upperCase(text: string): string {
  return isAscii(text) ? text.toUpperCase() : replaceBytes(text, /[a-z]/g, (letter) => letter.toUpperCase());
}

/** Where `needle` first starts, from `from` on; -1 if nowhere. */
export function find(text: string, needle: string, from: number): number {
  const head = needle.length > SHORT_NEEDLE ? needle.slice(0, SHORT_NEEDLE) : needle;
  for (let start = from; ;) {
    const at = text.indexOf(head, start);
    charge(((at < 0 ? text.length : at) - start + needle.length) >> 4);
    if (at < 0 || head === needle || text.startsWith(needle, at)) return at;
    start = at + 1;
  }
}

/** Where `needle` last starts, at `from` or before; -1 if nowhere. */
export function findLast(text: string, needle: string, from: number): number {
  for (let at = Math.min(from, text.length - needle.length); at >= 0; at--) {
    charge(1 + (needle.length >> 4));
    if (text.startsWith(needle, at)) return at;
  }
  return -1;
}

/** Checks a text that is being built up. */
export function bounded(text: string): string {
  return text.length > MAX_STRING ? outOfMemory() : text;
}

export function joined<T>(items: readonly T[], show: (item: T) => string, separator: string): string {
  let text = '';
  for (let i = 0; i < items.length; i++) {
    charge(1);
    text = bounded(i === 0 ? show(items[i]) : text + separator + show(items[i]));
  }
  return text;
}

export function hexEscape(byte: string): string {
  return `\\x${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}

/** What `String#inspect` gives. */
export function quoted(text: string): string {
  const escaped = replaceBytes(text, /[^ -~]|["\\]/g, (byte) =>
    byte in ESCAPES ? `\\${ESCAPES[byte]}` : hexEscape(byte),
  );
  return `"${escaped.includes('#') ? joined(splitAt(escaped, /#(?=[{$@])/g), (piece) => piece, '\\#') : escaped}"`;
}

function splitAt(text: string, expression: RegExp): string[] {
  const pieces: string[] = [];
  let start = 0;
  for (const { index } of text.matchAll(expression)) {
    charge(4);
    pieces.push(text.slice(start, index));
    start = index + 1;
  }
  pieces.push(text.slice(start));
  return pieces;
}
