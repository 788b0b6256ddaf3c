// `JSON.generate` and `JSON.pretty_generate`.
import { isUtf8 } from 'node:buffer';
import { fromOctets, toOctets } from '../../../../system/octets.js';
import { charge } from '../../objects/budget.js';
import { raise } from '../../objects/exceptions.js';
import { type Entry, RHash } from '../../objects/hash.js';
import { textOf } from '../../objects/send.js';
import { RArray, RFloat, RString, type Value, isInteger } from '../../objects/values.js';
import { hexEscape, isAscii, joined, replaceBytes, scanned } from '../strings/octets.js';
import { GENERATOR_ERROR, NESTING_ERROR } from './errors.js';
import { jsonFloat } from './floats.js';

const MAX_NESTING = 100;

export function generateJson(value: Value, isPretty: boolean, depth = 0): string {
  if (value === null || typeof value === 'boolean' || typeof value === 'number') return `${value}`;
  if (isInteger(value)) return textOf(value);
  if (value instanceof RFloat) {
    charge(64);
    return Number.isFinite(value.value)
      ? jsonFloat(value.value)
      : raise(GENERATOR_ERROR, `${value.value} not allowed in JSON`);
  }
  if (!(value instanceof RArray || value instanceof RHash)) return jsonString(value);
  if (depth === MAX_NESTING)
    raise(NESTING_ERROR, `nesting of ${depth} is too deep. Did you try to serialize objects with circular references?`);
  const outer = isPretty ? `\n${'  '.repeat(depth)}` : '';
  const inner = isPretty ? `${outer}  ` : '';
  const item = (each: Value): string => generateJson(each, isPretty, depth + 1);
  const member = (entry: Entry): string => jsonString(entry.key) + (isPretty ? ': ' : ':') + item(entry.value);
  const body =
    value instanceof RArray
      ? joined(value.items, item, `,${inner}`)
      : joined([...value.entries()], member, `,${inner}`);
  const spaced = body === '' ? '' : inner + body + outer;
  return value instanceof RArray ? `[${spaced}]` : `{${spaced}}`;
}

/** Bytes that are not UTF-8 are replaced in a String, and are an error in the text of anything else. */
function jsonString(value: Value): string {
  let text = textOf(value);
  if (!/["\\\0-\x1f\x80-\xff]/.test(scanned(text))) return `"${text}"`;
  if (!isAscii(text) && !isUtf8(Buffer.from(text, 'latin1'))) {
    if (!(value instanceof RString))
      raise(GENERATOR_ERROR, `"${hexEscape(text[text.search(/[\x80-\xff]/)])}" from ASCII-8BIT to UTF-8`);
    text = toOctets(fromOctets(text));
  }
  return `"${replaceBytes(text, /["\\\0-\x1f]/g, (byte) => JSON.stringify(byte).slice(1, -1))}"`;
}
