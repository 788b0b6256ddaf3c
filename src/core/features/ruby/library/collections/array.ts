// The methods of Array that leave it as it is.
import { charge } from '../../objects/budget.js';
import { ARRAY } from '../../objects/classes.js';
import { ARGUMENT_ERROR, INDEX_ERROR, TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { identityOf } from '../../objects/hash.js';
import { type Method, method, methodsOf } from '../../objects/methods.js';
import { isEqual, send, sendNow } from '../../objects/send.js';
import { RArray, RRange, RString, type Value, classOf, isTruthy, reserveItems } from '../../objects/values.js';
import type { Result } from '../../objects/wait.js';
import { unlessRecursive } from '../compare.js';
import {
  MAX_LONG,
  type Span,
  className,
  openSpanOf,
  outOfRange,
  spanAt,
  spanOf,
  toItems,
  toLong,
  toText,
} from '../convert.js';
import { sizeArgument, withOptionalBlock } from './enumerable.js';
import { producer } from './enumerator.js';
import { append, itemsOf } from './items.js';
import { hasBlockOrArgument, indexOf } from './reductions.js';
import { inspectArray, joinItems } from './show.js';

/** The most items that the VM would try to make room for. */
export const LONGEST_ARRAY = MAX_LONG >> 2;

function itemAt({ items }: RArray, index: number): Value {
  const at = index < 0 ? index + items.length : index;
  return at >= 0 && at < items.length ? items[at] : null;
}

function part({ items }: RArray, span: Span | null): Value {
  return span && new RArray(items.slice(span[0], span[0] + span[1]));
}

export function countArgument(value: Value): number {
  return sizeArgument(value, 0, 'negative array size');
}

/** Follows the rest of the keys of `dig`. */
export function digInto(value: Value, keys: Value[]): Result {
  if (value === null || keys.length === 0) return value;
  if (classOf(value).find('dig') === undefined) raise(TYPE_ERROR, `${className(value)} does not have #dig method`);
  return send(value, 'dig', keys);
}

export function isEql(left: Value, right: Value): boolean {
  return left === right || isTruthy(send(left, 'eql?', [right]) as Value);
}

function equality(areSame: (left: Value, right: Value) => boolean): Method<RArray> {
  return method(1, (self, [other]) => {
    if (!(other instanceof RArray) || other.items.length !== self.items.length) return false;
    charge(self.items.length);
    return unlessRecursive(self, other, true, () => self.items.every((item, i) => areSame(item, itemAt(other, i))));
  });
}

function order(self: RArray, other: RArray): Value {
  for (let i = 0; i < self.items.length && i < other.items.length; i++) {
    const result = sendNow(self.items[i], '<=>', other.items[i]);
    if (result !== 0) return result;
  }
  return Math.sign(self.items.length - other.items.length);
}

function memberTest(items: Value[]): (item: Value) => boolean {
  charge(items.length);
  const identities = new Set(items.map(identityOf));
  return (item) => identities.has(identityOf(item));
}

function distinct(items: Value[]): RArray {
  charge(items.length);
  const seen = new Set<unknown>();
  return new RArray(items.filter((item) => seen.size < seen.add(identityOf(item)).size));
}

function concatenated(left: Value[], right: Value[]): Value[] {
  reserveItems(left.length + right.length);
  return left.concat(right);
}

/** A `depth` below zero has no end. */
export function flattened(array: RArray, depth: number, into: Value[] = [], open = new Set<Value>()): Value[] {
  if (depth < 0 && open.has(array)) raise(ARGUMENT_ERROR, 'tried to flatten recursive array');
  open.add(array);
  for (const item of itemsOf(array)) {
    if (item instanceof RArray && depth !== 0) flattened(item, depth - 1, into, open);
    else append(into, item);
  }
  open.delete(array);
  return into;
}

/** What `values_at` gives for an index or a range. */
export function valuesAt(array: RArray, index: Value, into: Value[]): void {
  if (!(index instanceof RRange)) return append(into, itemAt(array, toLong(index)));
  const [start, length] = openSpanOf(index, array.items.length) ?? outOfRange(index);
  reserveItems(length);
  for (let i = 0; i < length; i++) append(into, itemAt(array, start + i));
}

function repeated({ items }: RArray, given: Value): RArray {
  const count = sizeArgument(given, 0, 'negative argument') * items.length;
  if (count > LONGEST_ARRAY) raise(ARGUMENT_ERROR, 'argument too big');
  reserveItems(count);
  return new RArray(Array.from({ length: count }, (_, i) => items[i % items.length]));
}

function* backwards(array: RArray): Generator<number> {
  for (let i = array.items.length - 1; i >= 0; i = Math.min(i, array.items.length) - 1) {
    charge(1);
    yield i;
  }
}

export const arrayMethods = methodsOf<RArray>(ARRAY, {
  'size length': method(0, (self) => self.items.length),
  'empty?': method(0, (self) => self.items.length === 0),
  '[] slice': method([1, 2], (self, [at, length]) => {
    if (length !== undefined) return part(self, spanAt(toLong(at), toLong(length), self.items.length));
    return at instanceof RRange ? part(self, spanOf(at, self.items.length)) : itemAt(self, toLong(at));
  }),
  'at': method(1, (self, [at]) => itemAt(self, toLong(at))),
  'dig': method([1, Infinity], (self, [at, ...rest]) => digInto(itemAt(self, toLong(at)), rest)),
  'fetch': withOptionalBlock([1, 2], function* (self, [given, fallback], block) {
    const [at, { length }] = [toLong(given), self.items];
    if (at >= -length && at < length) return itemAt(self, at);
    if (block !== null) return yield block.call([given]);
    if (fallback !== undefined) return fallback;
    raise(INDEX_ERROR, `index ${at} outside of array bounds: ${-length}...${length}`);
  }),
  'first': method([0, 1], (self, [count]) =>
    count === undefined ? itemAt(self, 0) : new RArray(self.items.slice(0, countArgument(count))),
  ),
  'last': method([0, 1], (self, [count]) => {
    if (count === undefined) return itemAt(self, -1);
    return new RArray(self.items.slice(Math.max(self.items.length - countArgument(count), 0)));
  }),
  'values_at': method([0, Infinity], (self, indexes) => {
    const values: Value[] = [];
    for (const index of indexes) valuesAt(self, index, values);
    return new RArray(values);
  }),
  'include?': method(1, ({ items }, [wanted]) => {
    charge(items.length);
    return items.some((item) => isEqual(item, wanted));
  }),
  'index': { ...withOptionalBlock([0, 1], indexOf), admits: hasBlockOrArgument },
  'rindex': {
    ...withOptionalBlock<RArray>([0, 1], function* (self, [wanted], block) {
      for (const i of backwards(self)) {
        const item = self.items[i];
        if (wanted !== undefined ? isEqual(item, wanted) : block && isTruthy(yield block.call([item]))) return i;
      }
      return null;
    }),
    admits: hasBlockOrArgument,
  },
  'assoc': method(1, (self, [key]) => {
    charge(self.items.length);
    return (
      self.items.find((pair) => pair instanceof RArray && pair.items.length > 0 && isEqual(pair.items[0], key)) ?? null
    );
  }),
  'each_index': producer(0, function* (self) {
    for (let i = 0; i < self.items.length; i++) yield i;
  }),
  'reverse_each': producer(0, function* (self) {
    for (const i of backwards(self)) yield self.items[i];
  }),
  '==': equality(isEqual),
  'eql?': equality(isEql),
  '<=>': method(1, (self, [other]) => {
    if (!(other instanceof RArray)) return null;
    const byLength = Math.sign(self.items.length - other.items.length);
    return self === other ? 0 : unlessRecursive(self, other, byLength, () => order(self, other));
  }),
  '+': method(1, (self, [other]) => new RArray(concatenated(self.items, toItems(other)))),
  '-': method(1, (self, [other]) => {
    const isExcluded = memberTest(toItems(other));
    charge(self.items.length);
    return new RArray(self.items.filter((item) => !isExcluded(item)));
  }),
  '&': method(1, (self, [other]) => distinct(distinct(self.items).items.filter(memberTest(toItems(other))))),
  '|': method(1, (self, [other]) => distinct(concatenated(self.items, toItems(other)))),
  'intersect?': method(1, (self, [other]) => distinct(self.items).items.some(memberTest(toItems(other)))),
  '*': method(1, (self, [by]) => (by instanceof RString ? new RString(joinItems(self, by.text)) : repeated(self, by))),
  'join': method([0, 1], (self, [separator = null]) => {
    return new RString(
      separator === null || self.items.length === 0 ? joinItems(self, '') : joinItems(self, toText(separator)),
    );
  }),
  'inspect to_s': method(0, (self) => new RString(inspectArray(self))),
  'to_a to_ary': method(0, (self) => self),
  'dup': method(0, (self) => new RArray(self.items.slice())),
  'reverse': method(0, (self) => new RArray(self.items.toReversed())),
  'rotate': method([0, 1], ({ items }, [count = 1]) => {
    const at = toLong(count) % (items.length || 1);
    return new RArray(items.slice(at).concat(items.slice(0, at)));
  }),
  'flatten': method([0, 1], (self, [depth = null]) => new RArray(flattened(self, depth === null ? -1 : toLong(depth)))),
  'transpose': method(0, ({ items }) => {
    const width = items.length === 0 ? 0 : toItems(items[0]).length;
    const rows = items.map((item) => {
      const row = toItems(item);
      return row.length === width ? row : raise(INDEX_ERROR, `element size differs (${row.length} should be ${width})`);
    });
    reserveItems(rows.length * (width + 1));
    return new RArray(Array.from({ length: width }, (_, i) => new RArray(rows.map((row) => row[i]))));
  }),
});

export const arrayClassMethods = methodsOf<Value>(ARRAY.rubyClass, {
  '[]': method([0, Infinity], (_self, items) => new RArray(items)),
  'new': withOptionalBlock([0, 2], function* (_self, [size = 0, fill], block) {
    if (size instanceof RArray && fill === undefined) return new RArray(size.items.slice());
    const length = countArgument(size);
    if (length > LONGEST_ARRAY) raise(ARGUMENT_ERROR, 'array size too big');
    reserveItems(length);
    const items: Value[] = [];
    for (let i = 0; i < length; i++) items.push(block === null ? (fill ?? null) : yield block.call([i]));
    return new RArray(items);
  }),
});
