// `succ`, and the strings that a range of them holds.
import { charge } from '../../objects/budget.js';
import { scanned } from './octets.js';

/** For the last of each kind of character, what it wraps round to and what is carried out of it. */
const WRAPS: Record<string, [string, string]> = { 9: ['0', '1'], z: ['a', 'a'], Z: ['A', 'A'] };

function kindOf(byte: number): 'digit' | 'letter' | null {
  if (byte >= 0x30 && byte <= 0x39) return 'digit';
  return (byte | 0x20) >= 0x61 && (byte | 0x20) <= 0x7a ? 'letter' : null;
}

/** Counts on in the letters and digits from the right, or in all bytes if there are none. */
export function successor(text: string): string {
  if (text === '') return '';
  charge(text.length);
  const bytes = Buffer.from(text, 'latin1');
  let wrapped = -1;
  let carry = '\x01';
  for (let i = bytes.length - 1; i >= 0; i--) {
    const kind = kindOf(bytes[i]);
    if (kind === null) continue;
    // A carry does not cross other characters to get from digits to letters, or back.
    if (wrapped > i + 1 && kind !== kindOf(bytes[wrapped])) break;
    if (!Object.hasOwn(WRAPS, text[i])) {
      bytes[i]++;
      return bytes.toString('latin1');
    }
    bytes[i] = WRAPS[text[i]][0].charCodeAt(0);
    [wrapped, carry] = [i, WRAPS[text[i]][1]];
  }
  for (let i = bytes.length - 1; wrapped < 0 && i >= 0; i--) if (bytes[i]++ !== 255) return bytes.toString('latin1');
  const at = Math.max(wrapped, 0);
  return bytes.toString('latin1', 0, at) + carry + bytes.toString('latin1', at);
}

/** With a `last` of null they never end. */
export function* textsBetween(first: string, last: string | null, excludesEnd: boolean): Generator<string> {
  if (last === null) {
    let text = first;
    do yield charged(text);
    while ((text = successor(text)) !== '');
  } else if (/^[\0-\x7f]{2}$/.test(first + last) && first.length === 1) {
    const end = last.charCodeAt(0) + Number(!excludesEnd);
    for (let code = first.charCodeAt(0); code < end; code++) yield String.fromCharCode(code);
  } else if ([first, last].every((text) => /^(?:0|[1-9]\d{0,999})$/.test(scanned(text)))) {
    const end = BigInt(last) + BigInt(!excludesEnd);
    for (let number = BigInt(first); number < end; number++) yield charged(`${number}`);
  } else if (first < last || (first === last && !excludesEnd)) {
    const beyond = successor(last);
    for (let text = first; text !== beyond;) {
      yield text;
      if (text === last) return;
      text = successor(text);
      if ((excludesEnd && text === last) || text.length > last.length || text === '') return;
    }
  }
}

function charged(text: string): string {
  charge(1);
  return text;
}
