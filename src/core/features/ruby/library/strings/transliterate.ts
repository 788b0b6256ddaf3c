// `tr`, `delete`, `squeeze` and `count`, which name sets of bytes with lists such as "a-z" and "^0-9".
import { charge } from '../../objects/budget.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import type { Value } from '../../objects/values.js';
import { toText } from '../convert.js';

function isNegated(list: string): boolean {
  return list.length > 1 && list[0] === '^';
}

/** A backslash takes away any special meaning from the byte after it. */
function* bytesIn(list: string): Generator<number> {
  for (let i = 0; i < list.length; i++) {
    if (list[i] === '\\' && i + 1 < list.length) i++;
    const first = list.charCodeAt(i);
    const last = list[i + 1] === '-' && i + 2 < list.length ? list.charCodeAt((i += 2)) : first;
    if (last < first) {
      const range = first < 128 ? ` "${list.slice(i - 2, i + 1)}"` : '';
      raise(ARGUMENT_ERROR, `invalid range${range} in string transliteration`);
    }
    charge(1 + last - first);
    for (let byte = first; byte <= last; byte++) yield byte;
  }
}

/** The bytes that are in every one of the lists. */
function setOf(lists: Value[]): Uint8Array {
  const common = new Uint8Array(256).fill(1);
  for (const given of lists) {
    const list = toText(given);
    const negated = isNegated(list);
    const set = new Uint8Array(256).fill(Number(negated));
    for (const byte of bytesIn(list.slice(Number(negated)))) set[byte] = Number(!negated);
    for (let byte = 0; byte < 256; byte++) common[byte] &= set[byte];
    charge(16);
  }
  return common;
}

/** `change` gives each byte's replacement, or -1 to leave it out. */
function rewritten(text: string, change: (byte: number, previous: number) => number): string {
  charge(text.length >> 1);
  const bytes = Buffer.from(text, 'latin1');
  let length = 0;
  for (let i = 0; i < bytes.length; i++) {
    const byte = change(bytes[i], length === 0 ? -1 : bytes[length - 1]);
    if (byte >= 0) bytes[length++] = byte;
  }
  return bytes.toString('latin1', 0, length);
}

export function deleted(text: string, lists: Value[]): string {
  const set = setOf(lists);
  return rewritten(text, (byte) => (set[byte] === 1 ? -1 : byte));
}

export function squeezed(text: string, lists: Value[]): string {
  const set = setOf(lists);
  return rewritten(text, (byte, previous) => (byte === previous && set[byte] === 1 ? -1 : byte));
}

export function translated(text: string, [source, target]: Value[]): string {
  const [from, to] = [toText(source), toText(target)];
  if (text === '' || to === '') return text && deleted(text, [source]);
  const table = new Int16Array(256).fill(-1);
  // The last of the replacements is used for as long as it is needed.
  const replacements = bytesIn(to);
  let replacement = 0;
  if (isNegated(from)) {
    const set = setOf([source]);
    for (replacement of replacements);
    for (let byte = 0; byte < 256; byte++) if (set[byte] === 1) table[byte] = replacement;
  } else for (const byte of bytesIn(from)) table[byte] = replacement = replacements.next().value ?? replacement;
  return rewritten(text, (byte) => (table[byte] < 0 ? byte : table[byte]));
}
