// Ordering by `<=>`, and the methods that Comparable builds on it.
import { charge } from '../objects/budget.js';
import { COMPARABLE, KERNEL } from '../objects/classes.js';
import { ARGUMENT_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import { isEqual, send, sendNow } from '../objects/send.js';
import { RRange, RString, type Value, classOf, isInteger, isTruthy } from '../objects/values.js';
import { className, kindOf, operandName } from './convert.js';

export function compareTexts(left: string, right: string): number {
  charge(Math.min(left.length, right.length) >> 4);
  return left < right ? -1 : left === right ? 0 : 1;
}

/** Below, at or above zero. It raises if the two have no order. */
export function compare(left: Value, right: Value): number {
  if (typeof left === 'number' && typeof right === 'number') return left - right;
  if (left instanceof RString && right instanceof RString) return compareTexts(left.text, right.text);
  return signOf(sendNow(left, '<=>', right), left, right);
}

/** Reads what `<=>` or a block gave for these two. */
export function signOf(order: Value, left: Value, right: Value): number {
  if (isInteger(order)) return Number(order);
  if (order === null) cannotCompare(left, right);
  return isTruthy(send(order, '>', [0]) as Value) ? 1 : isTruthy(send(order, '<', [0]) as Value) ? -1 : 0;
}

export function cannotCompare(left: Value, right: Value): never {
  raise(ARGUMENT_ERROR, `comparison of ${className(left)} with ${operandName(right)} failed`);
}

/** A String or a Time lets an object of the handler's own say how the two compare. */
export function compareInversely(self: Value, other: Value): Value {
  const order = classOf(other).isBuiltIn ? null : sendNow(other, '<=>', self);
  return order === null ? null : 0 - Math.sign(signOf(order, self, other));
}

const openPairs: [Value, Value][] = [];

/** Compares two containers with `run`, or gives `repeated` if they are already being compared further up. */
export function unlessRecursive<T>(left: Value, right: Value, repeated: T, run: () => T): T {
  charge(openPairs.length);
  if (openPairs.some((pair) => pair[0] === left && pair[1] === right)) return repeated;
  openPairs.push([left, right]);
  try {
    return run();
  } finally {
    openPairs.pop();
  }
}

export const objectOrder = methodsOf<Value>(KERNEL, {
  '<=>': method(1, (self, [other]) => (isEqual(self, other) ? 0 : null)),
});

export const comparableMethods = methodsOf<Value>(COMPARABLE, {
  '==': method(1, (self, [other]) => {
    const order = self === other ? 0 : sendNow(self, '<=>', other);
    return order !== null && signOf(order, self, other) === 0;
  }),
  '<': method(1, (self, [other]) => compare(self, other) < 0),
  '<=': method(1, (self, [other]) => compare(self, other) <= 0),
  '>': method(1, (self, [other]) => compare(self, other) > 0),
  '>=': method(1, (self, [other]) => compare(self, other) >= 0),
  'between?': method(2, (self, [least, most]) => compare(self, least) >= 0 && compare(self, most) <= 0),
  'clamp': method([1, 2], (self, args) => {
    const [least, most] = args.length === 2 ? args : boundsOf(args[0]);
    if (least !== null && most !== null && compare(least, most) > 0)
      raise(ARGUMENT_ERROR, 'min argument must be less than or equal to max argument');
    const order = least === null ? 1 : compare(self, least);
    if (order <= 0) return order === 0 ? self : least;
    return most !== null && compare(self, most) > 0 ? most : self;
  }),
});

function boundsOf(range: Value): Value[] {
  if (!(range instanceof RRange)) raise(TYPE_ERROR, `wrong argument type ${kindOf(range)} (expected Range)`);
  if (range.excludesEnd && range.end !== null) raise(ARGUMENT_ERROR, 'cannot clamp with an exclusive range');
  return [range.begin, range.end];
}
