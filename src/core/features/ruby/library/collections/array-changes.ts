// The methods that change an Array.
import { charge } from '../../objects/budget.js';
import { ARRAY } from '../../objects/classes.js';
import { INDEX_ERROR, raise } from '../../objects/exceptions.js';
import { type Arity, type Method, method, methodsOf, wrongArgumentCount } from '../../objects/methods.js';
import { checkFrozen, isEqual } from '../../objects/send.js';
import { RArray, RRange, type Value, isTruthy, reserveItems } from '../../objects/values.js';
import { type Span, openSpanOf, outOfRange, spanAt, spanOf, toItems, toLong } from '../convert.js';
import { LONGEST_ARRAY, countArgument, flattened } from './array.js';
import { unique, withOptionalBlock } from './enumerable.js';
import { indexable } from './enumerator.js';
import { append } from './items.js';

/** A method that raises for a frozen array before it looks at what its arguments are. */
function changing(arity: Arity, run: (self: RArray, args: Value[]) => Value): Method<RArray> {
  return method(arity, (self, args) => {
    checkFrozen(self);
    return run(self, args);
  });
}

function padTo({ items }: RArray, length: number): void {
  if (length >= LONGEST_ARRAY) raise(INDEX_ERROR, `index ${length} too big`);
  if (length > items.length) reserveItems(length + 1);
  while (items.length < length) items.push(null);
}

function fromStart(self: RArray, index: number): number {
  const { length } = self.items;
  if (index < -length) raise(INDEX_ERROR, `index ${index} too small for array; minimum: ${-length}`);
  return index < 0 ? index + length : index;
}

function store(self: RArray, index: number, value: Value): void {
  const at = fromStart(self, index);
  padTo(self, at);
  if (at === self.items.length) append(self.items, value);
  else self.items[at] = value;
}

function splice(self: RArray, [index, length]: Span, added: Value[]): RArray {
  if (length < 0) raise(INDEX_ERROR, `negative length (${length})`);
  const start = fromStart(self, index);
  if (start > LONGEST_ARRAY - added.length) raise(INDEX_ERROR, `index ${start + added.length} too big`);
  const copy = added.slice();
  padTo(self, start);
  reserveItems(self.items.length + copy.length);
  self.items = self.items.slice(0, start).concat(copy, self.items.slice(start + length));
  return self;
}

function cut(self: RArray, span: Span | null): Value {
  charge(self.items.length >> 2);
  return span && new RArray(self.items.splice(span[0], span[1]));
}

function deleteAt(self: RArray, index: number): Value {
  if (index < -self.items.length || index >= self.items.length) return null;
  checkFrozen(self);
  charge(self.items.length >> 2);
  return self.items.splice(index, 1)[0];
}

function assign(self: RArray, args: Value[]): Value {
  const value = args[args.length - 1];
  const added = (): Value[] => (value instanceof RArray ? value.items : [value]);
  const [at, length] = args;
  if (args.length === 3) splice(self, [toLong(at), toLong(length)], added());
  else if (at instanceof RRange) splice(self, openSpanOf(at, self.items.length) ?? outOfRange(at), added());
  else store(self, toLong(at), value);
  return value;
}

/** Gives nil if that removes nothing. */
function shrinkTo(self: RArray, items: Value[]): Value {
  charge(self.items.length);
  if (items.length === self.items.length) return null;
  self.items = items;
  return self;
}

/** If the block leaves early, the items that it has not judged are kept. */
function keeping(wanted: boolean, nilIfSame: boolean): Method<RArray> {
  return indexable(0, function* (self, _args, block) {
    checkFrozen(self);
    let [read, written] = [0, 0];
    try {
      for (; read < self.items.length; read++) {
        const item = self.items[read];
        if (isTruthy(yield block.call([item])) !== wanted) continue;
        if (written !== read) store(self, written, item);
        written++;
      }
    } finally {
      self.items.splice(written, read - written);
    }
    return nilIfSame && read === written ? null : self;
  });
}

function removing(
  one: (items: Value[]) => Value | undefined,
  many: (size: number, count: number) => Span,
): Method<RArray> {
  return changing([0, Infinity], (self, args) => {
    if (args.length > 1) wrongArgumentCount(args.length, 0, 1);
    return args.length === 0 ? (one(self.items) ?? null) : cut(self, many(self.items.length, countArgument(args[0])));
  });
}

export const arrayChanges = methodsOf<RArray>(ARRAY, {
  '<<': method(1, (self, [item]) => {
    checkFrozen(self);
    append(self.items, item);
    return self;
  }),
  'push append': changing([0, Infinity], (self, items) => {
    for (const item of items) append(self.items, item);
    return self;
  }),
  'unshift prepend': changing([0, Infinity], (self, items) => splice(self, [0, 0], items)),
  'concat': changing([0, Infinity], (self, others) => {
    for (const items of others.map((other) => toItems(other).slice()))
      for (const item of items) append(self.items, item);
    return self;
  }),
  'insert': changing([1, Infinity], (self, [given, ...items]) => {
    const [at, { length }] = [toLong(given), self.items];
    if (items.length === 0) return self;
    if (at < -length - 1) raise(INDEX_ERROR, `index ${at} too small for array; minimum: -${length + 1}`);
    return splice(self, [at < 0 ? at + length + 1 : at, 0], items);
  }),
  'pop': removing(
    (items) => items.pop(),
    (size, count) => [Math.max(size - count, 0), count],
  ),
  'shift': removing(
    (items) => {
      charge(items.length >> 4);
      return items.shift();
    },
    (_size, count) => [0, count],
  ),
  '[]=': changing([2, 3], assign),
  'slice!': changing([0, Infinity], (self, args) => {
    const [[at, length], size] = [args, self.items.length];
    if (args.length < 1 || args.length > 2) wrongArgumentCount(args.length, 1, 2);
    if (length !== undefined) return cut(self, spanAt(toLong(at), toLong(length), size));
    return at instanceof RRange ? cut(self, spanOf(at, size)) : deleteAt(self, toLong(at));
  }),
  'delete_at': method(1, (self, [at]) => deleteAt(self, toLong(at))),
  'delete': withOptionalBlock([1, 1], function* (self, [unwanted], block) {
    let found: Value | undefined;
    const kept = self.items.filter((item) => !isEqual(item, unwanted) || void (found = item));
    if (found !== undefined) checkFrozen(self);
    shrinkTo(self, kept);
    return found !== undefined ? found : block && (yield block.call([unwanted]));
  }),
  'clear': changing(0, (self) => shrinkTo(self, []) ?? self),
  'replace': changing(1, (self, [other]) => splice(self, [0, self.items.length], toItems(other))),
  'reverse!': changing(0, (self) => splice(self, [0, self.items.length], self.items.toReversed())),
  'compact!': changing(0, (self) =>
    shrinkTo(
      self,
      self.items.filter((item) => item !== null),
    ),
  ),
  'flatten!': changing([0, 1], (self, [given = null]) => {
    const depth = given === null ? -1 : toLong(given);
    charge(self.items.length);
    if (depth === 0 || !self.items.some((item) => item instanceof RArray)) return null;
    self.items = flattened(self, depth);
    return self;
  }),
  'uniq!': withOptionalBlock([0, 0], function* (self, _args, block) {
    checkFrozen(self);
    return shrinkTo(self, (yield* unique(self, block)).items);
  }),
  'map! collect!': indexable(0, function* (self, _args, block) {
    checkFrozen(self);
    for (let i = 0; i < self.items.length; i++) {
      const value = yield block.call([self.items[i]]);
      checkFrozen(self);
      store(self, i, value);
    }
    return self;
  }),
  'select! filter!': keeping(true, true),
  'keep_if': keeping(true, false),
  'reject!': keeping(false, true),
  'delete_if': keeping(false, false),
});
