// `Array#pack`, and the declarations of `unpack`. Handlers mostly use them for Base64 and hexadecimal.
import { charge } from '../../objects/budget.js';
import { ARRAY, STRING } from '../../objects/classes.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import { type Traits, method, methodsOf } from '../../objects/methods.js';
import { RArray, RString, type Value } from '../../objects/values.js';
import { firstOf, listOf } from '../collections/items.js';
import { toInteger, toText } from '../convert.js';
import type { LibraryPart } from '../part.js';
import { bounded, scanned } from '../strings/octets.js';
import { type Directive, hasKnownTemplate, parseTemplate } from './template.js';
import { unpack } from './unpack.js';

function pack(items: Value[], directives: Directive[]): string {
  let result = '';
  let index = 0;
  const next = (): Value => (index < items.length ? items[index++] : raise(ARGUMENT_ERROR, 'too few arguments'));
  for (const { letter, count, layout } of directives) {
    if (layout === null) result = bounded(result + packText(next(), letter, count));
    else
      for (let left = count === Infinity ? items.length - index : (count ?? 1); left > 0; left--)
        result += packInteger(next(), layout);
  }
  return result;
}

function packInteger(value: Value, { size, isBigEndian }: NonNullable<Directive['layout']>): string {
  charge(size);
  const integer = toInteger(value);
  if (size === 1 && typeof integer === 'number') return String.fromCharCode(integer & 0xff);
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(integer)));
  const low = bytes.subarray(0, size);
  return (isBigEndian ? low.reverse() : low).toString('latin1');
}

function packText(value: Value, letter: string, count: number | null): string {
  const text = scanned(value === null && letter !== 'm' ? '' : toText(value));
  if (letter === 'm') return toBase64(text, count);
  const length = count === Infinity ? text.length + Number(letter === 'Z') : (count ?? 1);
  charge(length >> 2);
  if (letter !== 'H' && letter !== 'h') return text.slice(0, length).padEnd(length, letter === 'A' ? ' ' : '\0');
  const bytes = Buffer.alloc(Math.ceil(length / 2));
  for (let i = 0; i < length && i < text.length; i++) {
    const code = text.charCodeAt(i);
    const isLetter = (code | 0x20) >= 0x61 && (code | 0x20) <= 0x7a;
    const isHigh = (i % 2 === 0) === (letter === 'H');
    bytes[i >> 1] |= ((isLetter ? code + 9 : code) & 15) << (isHigh ? 4 : 0);
  }
  return bytes.toString('latin1');
}

/** The count is of the bytes that go in each line, and zero means one line with no newline. */
function toBase64(text: string, count: number | null): string {
  const bytes = Buffer.from(text, 'latin1');
  if (count === 0) return bytes.toString('base64');
  const step = count === null || count <= 2 || count === Infinity ? 45 : count - (count % 3);
  let lines = '';
  for (let at = 0; at < bytes.length; at += step) {
    charge(4);
    lines += `${bytes.toString('base64', at, at + step)}\n`;
  }
  return lines;
}

const TRAITS: Traits = { keywords: [], admits: (call) => hasKnownTemplate(call) && !call.hasBlock };
const directivesOf = (template: Value): Directive[] => parseTemplate(toText(template));

export default {
  methods: [
    methodsOf<RArray>(ARRAY, {
      pack: method(1, (self, [template]) => new RString(pack(self.items, directivesOf(template))), TRAITS),
    }),
    methodsOf<RString>(STRING, {
      unpack: method(
        1,
        (self, [template]) => new RArray(listOf(unpack(self.text, directivesOf(template), true))),
        TRAITS,
      ),
      unpack1: method(
        1,
        (self, [template]) => firstOf(unpack(self.text, directivesOf(template), false), 1)[0] ?? null,
        TRAITS,
      ),
    }),
  ],
  constants: {},
} satisfies LibraryPart;
