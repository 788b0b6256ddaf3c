// The methods of Hash that leave it as it is.
import { charge } from '../../objects/budget.js';
import { HASH } from '../../objects/classes.js';
import { ARGUMENT_ERROR, KEY_ERROR, TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { type Entry, RHash } from '../../objects/hash.js';
import { type Method, iterator, method, methodsOf, wrongArgumentCount } from '../../objects/methods.js';
import type { RProc } from '../../objects/proc.js';
import { inspect, isEqual } from '../../objects/send.js';
import { RArray, RString, type Value, isTruthy } from '../../objects/values.js';
import type { Steps } from '../../objects/wait.js';
import { unlessRecursive } from '../compare.js';
import { kindOf, toHash, toLong } from '../convert.js';
import { digInto, flattened, isEql } from './array.js';
import { addPair, withOptionalBlock } from './enumerable.js';
import { indexable, producer } from './enumerator.js';
import { entriesOf, itemsOf, listOf, mapped, pairOf } from './items.js';
import { inspectHash } from './show.js';

/** `hash[key]`, with its default. */
export function lookUp(hash: RHash, key: Value): Value {
  const value = hash.get(key);
  if (value !== undefined) return value;
  return hash.defaultProc === null ? hash.defaultValue : (hash.defaultProc.call([hash, key]) as Value);
}

/** The copy has no default. */
function copyOf(hash: RHash, isKept: (entry: Entry) => boolean = () => true): RHash {
  charge(hash.size);
  const copy = new RHash();
  for (const entry of hash.entries()) if (isKept(entry)) copy.set(entry.key, entry.value);
  return copy;
}

export function withDefaultOf({ defaultValue, defaultProc }: RHash, hash: RHash): RHash {
  return Object.assign(hash, { defaultValue, defaultProc });
}

function duplicate(hash: RHash): RHash {
  return withDefaultOf(hash, copyOf(hash));
}

export function* keepIf(hash: RHash, wanted: boolean, block: RProc): Steps<RHash> {
  for (const { key, value } of entriesOf(hash))
    if (isTruthy(yield block.call([key, value])) !== wanted) hash.delete(key);
  return hash;
}

export function* mergeInto(hash: RHash, others: Value[], block: RProc | null): Steps {
  for (const other of others) {
    for (const { key, value } of entriesOf(toHash(other))) {
      const old = block === null ? undefined : hash.get(key);
      hash.set(key, block === null || old === undefined ? value : yield block.call([key, old, value]));
    }
  }
  return hash;
}

export function* transformValues(hash: RHash, block: RProc): Steps {
  for (const { key, value } of entriesOf(hash)) hash.set(key, yield block.call([value]));
  return hash;
}

function missingKey(key: Value): never {
  const shown = inspect(key);
  raise(KEY_ERROR, `key not found: ${shown.length > 65 ? `${shown.slice(0, 62)}...` : shown}`);
}

function isWithin(hash: RHash, other: RHash, areSame = isEqual): boolean {
  for (const { key, value } of entriesOf(hash)) {
    const found = other.get(key);
    if (found === undefined || !areSame(value, found)) return false;
  }
  return true;
}

function equality(areSame: typeof isEqual): Method<RHash> {
  return method(1, (self, [other]) => {
    if (!(other instanceof RHash) || other.size !== self.size) return false;
    return unlessRecursive(self, other, true, () => isWithin(self, other, areSame));
  });
}

function entryWith(hash: RHash, isWanted: (entry: Entry) => boolean): Entry | undefined {
  for (const entry of entriesOf(hash)) if (isWanted(entry)) return entry;
  return undefined;
}

/** `Hash[...]` takes a hash, a list of pairs, or keys and values in turn. */
function hashOf(args: Value[]): RHash {
  const [only] = args.length === 1 ? args : [];
  if (only instanceof RHash) return copyOf(only);
  const hash = new RHash();
  if (only instanceof RArray) {
    for (const [index, pair] of only.items.entries()) {
      charge(1);
      if (!(pair instanceof RArray))
        raise(ARGUMENT_ERROR, `wrong element type ${kindOf(pair)} at ${index} (expected array)`);
      const { length } = pair.items;
      if (length < 1 || length > 2) raise(ARGUMENT_ERROR, `invalid number of elements (${length} for 1..2)`);
      hash.set(pair.items[0], pair.items[1] ?? null);
    }
  } else if (args.length % 2 === 1) raise(ARGUMENT_ERROR, 'odd number of arguments for Hash');
  else for (let i = 0; i < args.length; i += 2) hash.set(args[i], args[i + 1]);
  return hash;
}

const keysOf = (hash: RHash): Iterable<Value> => mapped(entriesOf(hash), ({ key }) => key);
const valuesOf = (hash: RHash): Iterable<Value> => mapped(entriesOf(hash), ({ value }) => value);

export const hashMethods = methodsOf<RHash>(HASH, {
  '[]': method(1, (self, [key]) => lookUp(self, key)),
  'key? has_key? include? member?': method(1, (self, [key]) => self.get(key) !== undefined),
  'fetch': {
    ...method<RHash>([1, 2], (self, [key, fallback], block) => {
      const value = self.get(key);
      if (value !== undefined) return value;
      return block !== null ? block.call([key]) : fallback !== undefined ? fallback : missingKey(key);
    }),
    block: 'optional',
  },
  'dig': method([1, Infinity], (self, [key, ...rest]) => digInto(lookUp(self, key), rest)),
  'size length': method(0, (self) => self.size),
  'empty?': method(0, (self) => self.size === 0),
  'keys': method(0, (self) => new RArray(listOf(keysOf(self)))),
  'values': method(0, (self) => new RArray(listOf(valuesOf(self)))),
  'values_at': method([0, Infinity], (self, keys) => new RArray(keys.map((key) => lookUp(self, key)))),
  'value? has_value?': method(
    1,
    (self, [wanted]) => entryWith(self, ({ value }) => isEqual(value, wanted)) !== undefined,
  ),
  'key': method(1, (self, [wanted]) => entryWith(self, ({ value }) => isEqual(value, wanted))?.key ?? null),
  'assoc': method(1, (self, [wanted]) => {
    const entry =
      entryWith(self, ({ key }) => isEql(key, wanted)) ?? entryWith(self, ({ key }) => isEqual(wanted, key));
    return entry === undefined ? null : pairOf(entry);
  }),
  'each_pair': producer(0, itemsOf),
  'each_key': producer(0, keysOf),
  'each_value': producer(0, valuesOf),
  'to_a': method(0, (self) => new RArray(listOf(itemsOf(self)))),
  'to_hash': method(0, (self) => self),
  'to_h': withOptionalBlock([0, 0], function* (self, _args, block) {
    if (block === null) return self;
    const hash = new RHash();
    for (const { key, value } of entriesOf(self)) addPair(hash, yield block.call([key, value]), '');
    return hash;
  }),
  'dup': method(0, duplicate),
  'select filter': indexable(0, (self, _args, block) => keepIf(copyOf(self), true, block)),
  'reject': indexable(0, (self, _args, block) => keepIf(copyOf(self), false, block)),
  'compact': method(0, (self) =>
    withDefaultOf(
      self,
      copyOf(self, ({ value }) => value !== null),
    ),
  ),
  'merge': withOptionalBlock([0, Infinity], (self, others, block) => mergeInto(duplicate(self), others, block)),
  'slice': method([0, Infinity], (self, keys) => {
    const part = new RHash();
    for (const key of keys) if (self.get(key) !== undefined) part.set(key, lookUp(self, key));
    return part;
  }),
  'except': method([0, Infinity], (self, keys) => {
    const rest = copyOf(self);
    for (const key of keys) rest.delete(key);
    return rest;
  }),
  'invert': method(0, (self) => {
    const inverse = new RHash();
    for (const { key, value } of entriesOf(self)) inverse.set(value, key);
    return inverse;
  }),
  'transform_values': indexable(0, (self, _args, block) => transformValues(copyOf(self), block)),
  'transform_keys': iterator(
    [0, 1],
    function* (self, _args, block) {
      const changed = new RHash();
      for (const { key, value } of entriesOf(self)) changed.set(yield block.call([key]), value);
      return changed;
    },
    { admits: ({ args }) => args?.length === 0 },
  ),
  'flatten': method(
    [0, 1],
    (self, [given = 1]) => new RArray(flattened(new RArray(listOf(itemsOf(self))), toLong(given))),
  ),
  '==': equality(isEqual),
  'eql?': equality(isEql),
  '<=': method(1, (self, [other]) => isWithin(self, toHash(other))),
  '>=': method(1, (self, [other]) => isWithin(toHash(other), self)),
  '<': method(1, (self, [other]) => self.size < toHash(other).size && isWithin(self, toHash(other))),
  '>': method(1, (self, [other]) => self.size > toHash(other).size && isWithin(toHash(other), self)),
  'inspect to_s': method(0, (self) => new RString(inspectHash(self))),
});

export const hashClassMethods = methodsOf<Value>(HASH.rubyClass, {
  '[]': method([0, Infinity], (_self, args) => hashOf(args)),
  'new': {
    ...method<Value>(
      [0, 1],
      (_self, args, block) => {
        if (block !== null && args.length > 0) wrongArgumentCount(args.length, 0, 0);
        if (block?.isLambda && block.arity !== 2 && (block.arity >= 0 || block.arity < -3))
          raise(TYPE_ERROR, `default_proc takes two arguments (2 for ${block.arity < 0 ? ~block.arity : block.arity})`);
        return Object.assign(new RHash(), { defaultValue: args[0] ?? null, defaultProc: block });
      },
      { keywords: [] },
    ),
    block: 'optional',
  },
});
