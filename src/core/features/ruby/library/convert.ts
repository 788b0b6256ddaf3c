// Ruby's implicit conversions of arguments, with the errors that the VM gives. The VM is a 32-bit build, so an index or
// a count must fit in 32 bits.
import { RANGE_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { RHash } from '../objects/hash.js';
import type { CallShape } from '../objects/methods.js';
import { inspect, realClassOf } from '../objects/send.js';
import { RArray, RFloat, type RRange, RString, type Value, isInteger } from '../objects/values.js';
import { type Integer, truncate } from './numbers/exact.js';
import { floatDigits } from './numbers/float-text.js';

export const MAX_LONG = 2 ** 31 - 1;

export function className(value: Value): string {
  return realClassOf(value).name;
}

/** How most errors name a value of the wrong class. */
export function kindOf(value: Value): string {
  return value === null || typeof value === 'boolean' ? `${value ?? 'nil'}` : className(value);
}

/** Whether the VM holds an Integer in a single word. Some of its messages depend on that. */
export function isFixnum(value: Value | undefined): value is number {
  return typeof value === 'number' && value >= -(2 ** 30) && value < 2 ** 30;
}

/** How errors of arithmetic and comparison name their operand. */
export function operandName(value: Value): string {
  const isShown = isInteger(value) ? isFixnum(value) : typeof value !== 'object' || value instanceof RFloat;
  return isShown || value === null ? inspect(value) : className(value);
}

export function noConversion(value: Value, target: string): never {
  raise(TYPE_ERROR, `no implicit conversion of ${kindOf(value)} into ${target}`);
}

/** For a method such as `to_a` that gave a value of the wrong class. */
export function wrongResult(value: Value, name: string, target: string, result: Value): never {
  const source = className(value);
  raise(TYPE_ERROR, `can't convert ${source} to ${target} (${source}#${name} gives ${className(result)})`);
}

export function toText(value: Value): string {
  return value instanceof RString ? value.text : noConversion(value, 'String');
}

export function toItems(value: Value): Value[] {
  return value instanceof RArray ? value.items : noConversion(value, 'Array');
}

export function toHash(value: Value): RHash {
  return value instanceof RHash ? value : noConversion(value, 'Hash');
}

export function toInteger(value: Value): Integer {
  return isInteger(value) ? value : value instanceof RFloat ? truncate(value.value) : noConversion(value, 'Integer');
}

/** For an index or a count. */
export function toLong(value: Value): number {
  if (typeof value === 'number' && (value | 0) === value) return value;
  if (isInteger(value)) raise(RANGE_ERROR, "bignum too big to convert into 'long'");
  if (value === null) raise(TYPE_ERROR, 'no implicit conversion from nil to integer');
  if (!(value instanceof RFloat)) noConversion(value, 'Integer');
  const number = value.value;
  if (number < 2 ** 31 && number > -(2 ** 31) - 1) return number | 0;
  const size = Number.isFinite(number) ? floatDigits(Math.abs(number), 'g', 10, false) : number ? 'Inf' : 'NaN';
  raise(RANGE_ERROR, `float ${number < 0 ? '-' : ''}${size} out of range of integer`);
}

export function toDouble(value: Value): number {
  if (isInteger(value)) return Number(value);
  if (value instanceof RFloat) return value.value;
  const isNamed = value === null || typeof value === 'boolean' || value instanceof RString;
  if (isNamed) raise(TYPE_ERROR, `no implicit conversion to float from ${kindOf(value).toLowerCase()}`);
  raise(TYPE_ERROR, `can't convert ${className(value)} into Float`);
}

export function stringOf(text: string): RString {
  return new RString(text);
}

export function stringOrNil(text: string | null | undefined): RString | null {
  return text === null || text === undefined ? null : new RString(text);
}

export type Span = [start: number, length: number];

/** The part of `size` items that a start and a length select; null if it lies outside them. */
export function spanAt(start: number, length: number, size: number): Span | null {
  if (start < 0) start += size;
  return length < 0 || start < 0 || start > size ? null : [start, Math.min(length, size - start)];
}

/** The part that a range selects, which may run past the end. Null if it starts before the first item. */
export function openSpanOf({ begin, end, excludesEnd }: RRange, size: number): Span | null {
  let start = begin === null ? 0 : toLong(begin);
  let stop = end === null ? -1 : toLong(end);
  if (start < 0) start += size;
  if (stop < 0) stop += size;
  if (!excludesEnd || end === null) stop++;
  return start < 0 ? null : [start, Math.max(stop - start, 0)];
}

export function spanOf(range: RRange, size: number): Span | null {
  const span = openSpanOf(range, size);
  return span && spanAt(span[0], span[1], size);
}

export function outOfRange(range: RRange): never {
  raise(RANGE_ERROR, `${inspect(range)} out of range`);
}

/** Admits the calls that have no more than `count` arguments. */
export function atMost(count: number): (call: CallShape) => boolean {
  return ({ args }) => args !== null && args.length <= count;
}

/** Admits the calls that have no block. */
export function noBlock({ hasBlock }: CallShape): boolean {
  return !hasBlock;
}
