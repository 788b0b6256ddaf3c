// The methods of Enumerable that make a new collection.
import { ENUMERABLE } from '../../objects/classes.js';
import { ARGUMENT_ERROR, TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { RHash } from '../../objects/hash.js';
import { type Method, iterator, method, methodsOf } from '../../objects/methods.js';
import type { Caller, RProc } from '../../objects/proc.js';
import { send } from '../../objects/send.js';
import { RArray, type Value, isTruthy, reserveItems } from '../../objects/values.js';
import { type Steps, drive } from '../../objects/wait.js';
import { atMost, className, kindOf, noBlock, toLong } from '../convert.js';
import { indexable, producer } from './enumerator.js';
import { type Collection, append, argumentsFor, firstOf, isCollection, itemsOf, listOf, mapped } from './items.js';

function filtering(wanted: boolean): Method<Collection> {
  return indexable(0, function* (self, _args, block) {
    const kept: Value[] = [];
    for (const item of itemsOf(self)) if (isTruthy(yield block.call([item])) === wanted) append(kept, item);
    return new RArray(kept);
  });
}

/** A method whose block may be left out, and then stands for the item itself. */
export function withOptionalBlock<Self>(
  arity: [number, number],
  steps: (self: Self, args: Value[], block: RProc | null, caller: Caller) => Steps,
): Method<Self> {
  return iterator(arity, steps, {
    withoutBlock: (self, args, _block, caller) => drive(steps(self, args, null, caller)),
  });
}

export function* unique(self: Collection, block: RProc | null): Steps<RArray> {
  if (self instanceof RArray && self.items.length <= 1) return new RArray(self.items.slice());
  const seen = new RHash();
  for (const item of itemsOf(self)) {
    const key = block === null ? item : yield block.call(argumentsFor(self, item));
    if (seen.get(key) === undefined) seen.set(key, item);
  }
  return new RArray(Array.from(seen.entries(), ({ value }) => value));
}

function grepping(wanted: boolean): Method<Collection> {
  return withOptionalBlock([1, 1], function* (self, [pattern], block, caller) {
    const kept: Value[] = [];
    for (const item of itemsOf(self)) {
      // Only a block gets to see `$~`.
      const matches = yield block === null ? send(pattern, '===', [item]) : send(pattern, '===', [item], null, caller);
      if (isTruthy(matches) === wanted) append(kept, block === null ? item : yield block.call([item]));
    }
    return new RArray(kept);
  });
}

export function sizeArgument(value: Value, least: number, complaint: string): number {
  const size = toLong(value);
  return size < least ? raise(ARGUMENT_ERROR, complaint) : size;
}

function take(self: Collection, given: Value): RArray {
  const count = sizeArgument(given, 0, 'attempt to take negative size');
  return new RArray(count === 0 ? [] : firstOf(itemsOf(self), count));
}

function* slices(self: Collection, size: number): Generator<Value> {
  let slice: Value[] = [];
  for (const item of itemsOf(self)) {
    append(slice, item);
    if (slice.length < size) continue;
    yield new RArray(slice);
    slice = [];
  }
  if (slice.length > 0) yield new RArray(slice);
}

function* windows(self: Collection, size: number): Generator<Value> {
  const window: Value[] = [];
  for (const item of itemsOf(self)) {
    append(window, item);
    if (window.length > size) window.shift();
    if (window.length === size) yield new RArray(window.slice());
  }
}

function zip(self: Collection, others: Value[]): RArray {
  if (self instanceof RArray && self.items.length === 0) return new RArray([]);
  const checked = (other: Value): Collection =>
    isCollection(other) ? other : raise(TYPE_ERROR, `wrong argument type ${className(other)} (must respond to :each)`);
  if (!(self instanceof RArray)) others.forEach(checked);
  const items = listOf(itemsOf(self));
  const columns = others.map((other) => (items.length === 0 ? [] : firstOf(itemsOf(checked(other)), items.length)));
  reserveItems(items.length * columns.length);
  return new RArray(items.map((item, i) => new RArray([item, ...columns.map((column) => column[i] ?? null)])));
}

export const enumerableMethods = methodsOf<Collection>(ENUMERABLE, {
  'each': producer(0, itemsOf),
  'each_with_index': producer(
    [0, Infinity],
    (self) => {
      let index = 0;
      return mapped(itemsOf(self), (item) => new RArray([item, index++]));
    },
    { spreads: true, admits: atMost(0) },
  ),
  'reverse_each': producer([0, Infinity], (self) => listOf(itemsOf(self)).reverse(), { admits: atMost(0) }),
  'each_with_object': iterator(1, function* (self, [memo], block) {
    for (const item of itemsOf(self)) yield block.call([item, memo]);
    return memo;
  }),
  'each_slice': producer(1, (self, [size]) => slices(self, sizeArgument(size, 1, 'invalid slice size'))),
  'each_cons': producer(1, (self, [size]) => windows(self, sizeArgument(size, 1, 'invalid size'))),
  'to_a entries': method([0, Infinity], (self) => new RArray(listOf(itemsOf(self))), { admits: atMost(0) }),
  'map collect': indexable(0, function* (self, _args, block) {
    const results: Value[] = [];
    // A lambda of two parameters gets a hash's key and value from this method alone.
    const spreads = self instanceof RHash && block.arity > 1;
    for (const item of itemsOf(self))
      append(results, yield block.call(spreads ? (item as RArray).items : argumentsFor(self, item)));
    return new RArray(results);
  }),
  'flat_map collect_concat': indexable(0, function* (self, _args, block) {
    const results: Value[] = [];
    for (const item of itemsOf(self)) {
      const result = yield block.call(argumentsFor(self, item));
      for (const each of result instanceof RArray ? result.items : [result]) append(results, each);
    }
    return new RArray(results);
  }),
  'filter_map': indexable(0, function* (self, _args, block) {
    const results: Value[] = [];
    for (const item of itemsOf(self)) {
      const result = yield block.call(argumentsFor(self, item));
      if (isTruthy(result)) append(results, result);
    }
    return new RArray(results);
  }),
  'select filter find_all': filtering(true),
  'reject': filtering(false),
  'grep': grepping(true),
  'grep_v': grepping(false),
  'compact': method(0, (self) => new RArray(listOf(itemsOf(self)).filter((item) => item !== null))),
  'uniq': withOptionalBlock([0, 0], (self, _args, block) => unique(self, block)),
  'partition': indexable(0, function* (self, _args, block) {
    const parts = [new RArray([]), new RArray([])];
    for (const item of itemsOf(self)) append(parts[isTruthy(yield block.call([item])) ? 0 : 1].items, item);
    return new RArray(parts);
  }),
  'group_by': indexable(0, function* (self, _args, block) {
    const groups = new RHash();
    for (const item of itemsOf(self)) {
      const key = yield block.call([item]);
      const group = groups.get(key) as RArray | undefined;
      if (group === undefined) groups.set(key, new RArray([item]));
      else append(group.items, item);
    }
    return groups;
  }),
  'to_h': {
    ...withOptionalBlock<Collection>([0, 0], function* (self, _args, block) {
      const hash = new RHash();
      let index = 0;
      for (const item of itemsOf(self)) {
        const pair = block === null ? item : yield block.call(argumentsFor(self, item));
        addPair(hash, pair, self instanceof RArray ? ` at ${index++}` : '');
      }
      return hash;
    }),
    admits: atMost(0),
  },
  'first': method([0, 1], (self, [count]) =>
    count === undefined ? (take(self, 1).items[0] ?? null) : take(self, count),
  ),
  'take': method(1, (self, [count]) => take(self, count)),
  'drop': method(1, (self, [given]) => {
    const count = sizeArgument(given, 0, 'attempt to drop negative size');
    return new RArray(listOf(itemsOf(self)).slice(count));
  }),
  'take_while': iterator(0, function* (self, _args, block) {
    const kept: Value[] = [];
    for (const item of itemsOf(self)) {
      if (!isTruthy(yield block.call([item]))) break;
      append(kept, item);
    }
    return new RArray(kept);
  }),
  'drop_while': iterator(0, function* (self, _args, block) {
    const kept: Value[] = [];
    for (const item of itemsOf(self)) if (kept.length > 0 || !isTruthy(yield block.call([item]))) append(kept, item);
    return new RArray(kept);
  }),
  'zip': method([0, Infinity], zip, { admits: noBlock }),
});

/** `place` is where an Array says that the wrong pair was. */
export function addPair(hash: RHash, pair: Value, place: string): void {
  if (!(pair instanceof RArray))
    raise(TYPE_ERROR, `wrong element type ${(place === '' ? kindOf : className)(pair)}${place} (expected array)`);
  const { length } = pair.items;
  const subject = place === '' ? 'element has wrong array length' : `wrong array length${place}`;
  if (length !== 2) raise(ARGUMENT_ERROR, `${subject} (expected 2, was ${length})`);
  hash.set(pair.items[0], pair.items[1]);
}
