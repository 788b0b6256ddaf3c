// The methods of Range.
import { RANGE } from '../objects/classes.js';
import { ARGUMENT_ERROR, NOT_IMPLEMENTED_ERROR, RANGE_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { type Method, method, methodsOf } from '../objects/methods.js';
import type { RProc } from '../objects/proc.js';
import { inspect, isEqual, sendNow, textOf } from '../objects/send.js';
import { RArray, RFloat, RRange, RString, type Value, classOf, isInteger } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';
import { countArgument, isEql } from './collections/array.js';
import { sizeArgument, withOptionalBlock } from './collections/enumerable.js';
import { producer } from './collections/enumerator.js';
import { firstOf, itemsOf, listOf } from './collections/items.js';
import { countOf, extreme } from './collections/reductions.js';
import { compare, signOf } from './compare.js';
import { atMost, className, isFixnum, toText } from './convert.js';
import { type Numeric, add, doubleOf, isNumeric, subtract } from './numbers/arithmetic.js';
import { truncate } from './numbers/exact.js';
import { countTo, isPlainStep, stepsBetween } from './numbers/steps.js';

export function rangeOf(begin: Value, end: Value, excludesEnd: boolean): RRange {
  const isPlain = (typeof begin === 'number' && typeof end === 'number') || begin === null || end === null;
  if (!isPlain && sendNow(begin, '<=>', end) === null) raise(ARGUMENT_ERROR, 'bad value for range');
  return new RRange(begin, end, excludesEnd);
}

/** Two values that have no order count as being the wrong way round. */
function order(left: Value, right: Value): number {
  if (typeof left === 'number' && typeof right === 'number') return left - right;
  const result = sendNow(left, '<=>', right);
  return result === null ? Infinity : signOf(result, left, right);
}

function covers({ begin, end, excludesEnd }: RRange, value: Value): boolean {
  if (begin !== null && order(begin, value) > 0) return false;
  return end === null || (excludesEnd ? order(value, end) < 0 : order(value, end) <= 0);
}

function includes(self: RRange, value: Value): boolean {
  const { begin, end } = self;
  const deciding = begin === null && end === null ? [value] : [begin, end];
  if (deciding.some((bound) => isNumeric(bound) || classOf(bound).name === 'Time')) return covers(self, value);
  if (begin === null || end === null) raise(TYPE_ERROR, 'cannot determine inclusion in beginless/endless ranges');
  if (begin instanceof RString) {
    if (!(value instanceof RString)) return false;
    const isLetter = (each: Value): boolean => /^[\0-\x7f]$/.test(toText(each));
    if (isLetter(begin) && isLetter(end)) return isLetter(value) && covers(self, value);
  }
  for (const item of itemsOf(self)) if (isEqual(item, value)) return true;
  return false;
}

function sizeOf({ begin, end, excludesEnd }: RRange): Value {
  if (begin instanceof RString || typeof begin === 'string') return null;
  if (!isInteger(begin)) raise(TYPE_ERROR, `can't iterate from ${className(begin)}`);
  if (end === null || (end instanceof RFloat && end.value === Infinity)) return new RFloat(Infinity);
  if (doubleOf(subtract(end as Numeric, begin)) < 0) return 0;
  const last = end instanceof RFloat ? truncate(Math.floor(end.value)) : (end as Numeric);
  return add(subtract(last, begin), excludesEnd && isEqual(last, end) ? 0 : 1);
}

function toArray(self: RRange): Value[] {
  return self.end === null ? raise(RANGE_ERROR, 'cannot convert endless range to an array') : listOf(itemsOf(self));
}

function* least(self: RRange, _args: Value[], block: RProc | null): Steps {
  const { begin, end, excludesEnd } = self;
  if (begin === null) raise(RANGE_ERROR, 'cannot get the minimum of beginless range');
  if (block !== null && end === null)
    raise(RANGE_ERROR, 'cannot get the minimum of endless range with custom comparison method');
  if (block !== null) return yield* extreme(self, -1, block);
  const sign = end === null ? -1 : compare(begin, end);
  return sign > 0 || (sign === 0 && excludesEnd) ? null : begin;
}

function* greatest(self: RRange, _args: Value[], block: RProc | null): Steps {
  const { begin, end, excludesEnd } = self;
  if (end === null) raise(RANGE_ERROR, 'cannot get the maximum of endless range');
  if (block !== null || (excludesEnd && !isNumeric(end))) {
    if (begin === null) raise(RANGE_ERROR, 'cannot get the maximum of beginless range with custom comparison method');
    return yield* extreme(self, 1, block);
  }
  const sign = begin === null ? -1 : compare(begin, end);
  if (sign > 0 || !excludesEnd) return sign > 0 ? null : end;
  if (!isInteger(end)) raise(TYPE_ERROR, 'cannot exclude non Integer end value');
  if (sign === 0) return null;
  if (begin !== null && !isInteger(begin)) raise(TYPE_ERROR, 'cannot exclude end value with non Integer begin value');
  return subtract(end, 1);
}

function* stepsOf(self: RRange, [step = 1]: Value[]): Generator<Value> {
  const { begin, end, excludesEnd } = self;
  if (begin === null) raise(ARGUMENT_ERROR, '#step iteration for beginless ranges is meaningless');
  if (isNumeric(begin)) return yield* stepsBetween(begin, end, step as Numeric, excludesEnd);
  if ((begin instanceof RString || typeof begin === 'string') && isFixnum(step)) {
    let index = 0;
    for (const item of itemsOf(self)) if (index++ % step === 0) yield item;
    return;
  }
  const direction = end === null ? -1 : Math.sign(order(begin, end));
  if (direction === 0) return yield* excludesEnd ? [] : [begin];
  if (end !== null && Math.sign(order(begin, sendNow(begin, '+', step))) !== direction) return;
  for (let value: Value = begin; ; value = sendNow(value, '+', step)) {
    const sign = end === null ? direction : Math.sign(order(value, end));
    if (sign === direction || (sign === 0 && !excludesEnd)) yield value;
    if (sign !== direction) return;
  }
}

function equality(areSame: typeof isEqual): Method<RRange> {
  return method(1, (self, [other]) => {
    if (!(other instanceof RRange) || other.excludesEnd !== self.excludesEnd) return false;
    return areSame(self.begin, other.begin) && areSame(self.end, other.end);
  });
}

const dots = ({ excludesEnd }: RRange): string => (excludesEnd ? '...' : '..');

export const rangeMethods = methodsOf<RRange>(RANGE, {
  'begin': method(0, (self) => self.begin),
  'end': method(0, (self) => self.end),
  'exclude_end?': method(0, (self) => self.excludesEnd),
  '===': method(1, (self, [value]) => covers(self, value)),
  'cover?': method(1, (self, [value]) => (value instanceof RRange ? coversRange(self, value) : covers(self, value))),
  'include? member?': method(1, (self, [value]) => includes(self, value)),
  '==': equality(isEqual),
  'eql?': equality(isEql),
  'size': method(0, sizeOf),
  'count': {
    admits: atMost(1),
    ...withOptionalBlock<RRange>([0, 1], function* (self, args, block) {
      if (args.length > 0 || block !== null) return yield* countOf(self, args, block);
      if (self.begin === null || self.end === null) return new RFloat(Infinity);
      return isInteger(self.begin) && isInteger(self.end) ? sizeOf(self) : yield* countOf(self, args, block);
    }),
  },
  'to_a entries': method(0, (self) => new RArray(toArray(self))),
  'first': method(
    [0, 1],
    (self, [given]) => {
      if (self.begin === null) raise(RANGE_ERROR, 'cannot get the first element of beginless range');
      if (given === undefined) return self.begin;
      const count = sizeArgument(given, 0, 'negative array size (or size too big)');
      return new RArray(firstOf(itemsOf(self), count || 1).slice(0, count));
    },
    { admits: atMost(1) },
  ),
  'last': method(
    [0, 1],
    (self, [given]) => {
      const { begin, end, excludesEnd } = self;
      if (end === null) raise(RANGE_ERROR, 'cannot get the last element of endless range');
      if (given === undefined) return end;
      const isCounted = isInteger(end) && (begin === null || isInteger(begin));
      if (isCounted && begin !== null && sizeOf(self) === 0) return new RArray([]);
      const from = isCounted ? subtract(end, countArgument(given)) : null;
      const items = toArray(
        from !== null && (begin === null || order(from, begin) > 0) ? new RRange(from, end, excludesEnd) : self,
      );
      return new RArray(items.slice(Math.max(items.length - countArgument(given), 0)));
    },
    { admits: atMost(1) },
  ),
  'min': { ...withOptionalBlock([0, 1], least), admits: atMost(0) },
  'max': { ...withOptionalBlock([0, 1], greatest), admits: atMost(0) },
  'reverse_each': producer(0, (self) => {
    const { begin, end, excludesEnd } = self;
    if (end === null) raise(TYPE_ERROR, "can't iterate from NilClass");
    if (!isInteger(end) || !(begin === null || isInteger(begin))) return toArray(self).reverse();
    return countTo(subtract(end, Number(excludesEnd)), begin, -1, false);
  }),
  'step': producer([0, 1], stepsOf, {
    admits: ({ args }) => args?.length === 1 && isPlainStep(args[0]) && doubleOf(args[0] as Numeric) > 0,
  }),
  // In Ruby this gives an arithmetic sequence. To refuse it at load would refuse every `%` whose receiver is unknown.
  '%': method(1, () => raise(NOT_IMPLEMENTED_ERROR, 'Range#% is not available in a compiled handler; use step')),
  'to_s': method(0, (self) => new RString(textOf(self.begin) + dots(self) + textOf(self.end))),
  'inspect': method(0, (self) => {
    const show = (bound: Value): string => (bound === null && self.begin !== self.end ? '' : inspect(bound));
    return new RString(show(self.begin) + dots(self) + show(self.end));
  }),
  'dup': method(0, ({ begin, end, excludesEnd }) => new RRange(begin, end, excludesEnd)),
});

function coversRange(self: RRange, inner: RRange): boolean {
  if ((self.end !== null && inner.end === null) || (self.begin !== null && inner.begin === null)) return false;
  if (inner.begin !== null && inner.end !== null && order(inner.begin, inner.end) > (inner.excludesEnd ? -1 : 0))
    return false;
  if (inner.begin !== null && !covers(self, inner.begin)) return false;
  const sign = order(self.end, inner.end);
  if (sign === Infinity && self.end !== null) return false;
  if (self.excludesEnd === inner.excludesEnd) return sign >= 0;
  if (self.excludesEnd || sign >= 0) return sign > 0 || !self.excludesEnd;
  // The inner range excludes an end that lies outside, so its last item decides.
  const hasLast = isInteger(inner.end)
    ? isInteger(inner.begin ?? 0)
    : inner.end instanceof RString || typeof inner.end === 'string';
  const last = hasLast ? (drive(greatest(inner, [], null)) as Value) : null;
  return last !== null && order(self.end, last) >= 0;
}
