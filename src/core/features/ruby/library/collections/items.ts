// What `each` gives for an Array, a Hash, a Range or an Enumerator. Enumerable's methods are written against this.
import { MAX_ITEMS, charge, outOfMemory } from '../../objects/budget.js';
import { TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { type Entry, RHash } from '../../objects/hash.js';
import { RArray, RRange, RString, type Value, isInteger } from '../../objects/values.js';
import { className, stringOf } from '../convert.js';
import { countTo } from '../numbers/steps.js';
import { textsBetween } from '../strings/successor.js';
import { REnumerator } from './enumerator.js';

export type Collection = RArray | RHash | RRange | REnumerator;

export function isCollection(value: Value): value is Collection {
  return value instanceof RArray || value instanceof RHash || value instanceof RRange || value instanceof REnumerator;
}

/** It sees the changes that a block makes meanwhile, and counts its work. */
export function itemsOf(collection: Collection): Iterable<Value> {
  if (collection instanceof RArray) return arrayItems(collection);
  if (collection instanceof RHash) return mapped(entriesOf(collection), pairOf);
  return collection instanceof RRange ? rangeItems(collection) : collection.produce();
}

/** The arguments for the block of a method, such as `map`, that hands on several values as they came. */
export function argumentsFor(collection: Collection, item: Value): Value[] {
  return collection instanceof REnumerator && collection.spreads ? (item as RArray).items.slice() : [item];
}

/** No key can be added to the hash until the loop ends. */
export function* entriesOf(hash: RHash): Generator<Entry> {
  hash.iterating++;
  try {
    for (const entry of hash.entries()) {
      charge(1);
      yield entry;
    }
  } finally {
    hash.iterating--;
  }
}

export function pairOf({ key, value }: Entry): RArray {
  return new RArray([key, value]);
}

export function* mapped<T>(items: Iterable<T>, change: (item: T) => Value): Generator<Value> {
  for (const item of items) yield change(item);
}

/** Adds to a list whose length the handler chooses. */
export function append(list: Value[], item: Value): void {
  if (list.push(item) > MAX_ITEMS) outOfMemory();
  charge(1);
}

export function listOf(items: Iterable<Value>): Value[] {
  const list: Value[] = [];
  for (const item of items) append(list, item);
  return list;
}

/** Asks for no more than `count` items. */
export function firstOf(items: Iterable<Value>, count: number): Value[] {
  const list: Value[] = [];
  for (const item of items) {
    append(list, item);
    if (list.length === count) break;
  }
  return list;
}

function* arrayItems(array: RArray): Generator<Value> {
  for (let i = 0; i < array.items.length; i++) {
    charge(1);
    yield array.items[i];
  }
}

function rangeItems({ begin, end, excludesEnd }: RRange): Iterable<Value> {
  if (isInteger(begin)) return countTo(begin, end, 1, excludesEnd);
  if (typeof begin === 'string') return textsBetween(begin, end as string | null, excludesEnd);
  if (!(begin instanceof RString)) raise(TYPE_ERROR, `can't iterate from ${className(begin)}`);
  return mapped(textsBetween(begin.text, end instanceof RString ? end.text : null, excludesEnd), stringOf);
}
