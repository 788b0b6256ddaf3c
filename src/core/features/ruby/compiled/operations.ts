// All that generated code can reach. It gets this module as `R`, and has no other way out.
import { MAX_FRAMES, asRubyError } from '../kernel/exception.js';
import { RRegexp } from '../library/regexp.js';
import { RClass } from '../objects/classes.js';
import { LOCAL_JUMP_ERROR, type Place, RException, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { RHash } from '../objects/hash.js';
import { Caller, type MatchSlot, PLAIN_CALL, type RProc } from '../objects/proc.js';
import { realClassOf, send, sendNow, textOf } from '../objects/send.js';
import { RArray, RString, type Value, classOf, isTruthy, reserveItems } from '../objects/values.js';
import { type Result, type Steps, Wait, drive } from '../objects/wait.js';
import type { World } from './world.js';

export { rangeOf } from '../library/range.js';
export { groupOf, regexpOf } from '../library/regexp.js';
export { TimedOut, charge } from '../objects/budget.js';
export { OBJECT } from '../objects/classes.js';
export { STANDARD_ERROR } from '../objects/exceptions.js';
export { wrongArgumentCount } from '../objects/methods.js';
export { RProc } from '../objects/proc.js';
export { bind, destructure } from './arguments.js';
export * from './definitions.js';
export { PLAIN_CALL, RArray, RException, RHash, RString, Wait, asRubyError, drive };

export const KEYWORD_CALL = new Caller(true, null);

/** The `$~` of one run of a method, with the two ways in which that method makes calls. */
export class MatchFrame implements MatchSlot {
  match: Value = null;
  readonly plainCall = new Caller(false, this);
  readonly keywordCall = new Caller(true, this);
}

/** Where a `break` or a `return` in a block goes. It is thrown, and caught by the code that made it. */
export class Jump {
  value: Value = null;
  isOpen = true;

  take(value: Value, isBreak: boolean): never {
    if (!this.isOpen) raise(LOCAL_JUMP_ERROR, isBreak ? 'break from proc-closure' : 'unexpected return');
    this.value = value;
    throw this;
  }
}

/** Adds a line to the backtrace of what is passing through a function. */
export function unwind(thrown: unknown, place: Place | undefined): unknown {
  const error = asRubyError(thrown);
  if (place && error instanceof RException && !error.isTraced && error.places.length < MAX_FRAMES)
    error.places.push(place);
  return error;
}

export function isRescuedBy(error: RException, classes: Value[]): boolean {
  return classes.some((each) =>
    each instanceof RClass
      ? isTruthy(sendNow(each, '===', error))
      : raise(TYPE_ERROR, 'class or module required for rescue clause'),
  );
}

/** The function for a method or a block that may wait. */
export function driven(steps: (...values: unknown[]) => Steps): (...values: unknown[]) => Result {
  return (...values) => drive(steps(...values));
}

/** Evaluates a file unless that has begun already. One that raises may be required again. */
export function* requireFile({ required }: World, scripts: (() => Result)[], index: number): Steps {
  if (required.has(index)) return false;
  required.add(index);
  try {
    yield scripts[index]();
  } catch (thrown) {
    required.delete(index);
    throw thrown;
  }
  return true;
}

/** A value inside `#{...}`. */
export function stringOf(value: Value): RString {
  return value instanceof RString ? value : new RString(textOf(value));
}

export function noReturn(): never {
  raise(LOCAL_JUMP_ERROR, 'unexpected return');
}

export function noBlock(): RProc {
  raise(LOCAL_JUMP_ERROR, 'no block given (yield)');
}

/** Adds the items of `*value` to `items`. */
export function spread(items: Value[], value: Value): void {
  const listed = value instanceof RArray || !classOf(value).find('to_a') ? value : (send(value, 'to_a', []) as Value);
  if (!(listed instanceof RArray)) return void items.push(listed);
  reserveItems(items.length + listed.items.length);
  for (const item of listed.items) items.push(item);
}

/** Adds the entries of `**value` to `hash`. */
export function spreadHash(hash: RHash, value: Value): void {
  if (value === null) return;
  if (!(value instanceof RHash)) {
    const name = typeof value === 'boolean' ? value : realClassOf(value).name;
    raise(TYPE_ERROR, `no implicit conversion of ${name} into Hash`);
  }
  reserveItems(value.size);
  for (const entry of value.entries()) hash.set(entry.key, entry.value);
}

/** Whether a pattern matches a String, in either order, without finding its groups. Undefined for other values. */
export function testMatch(left: Value, right: Value): boolean | undefined {
  if (left instanceof RString) return right instanceof RRegexp ? right.pattern.test(left.text, 0) : undefined;
  return left instanceof RRegexp && right instanceof RString ? left.pattern.test(right.text, 0) : undefined;
}
