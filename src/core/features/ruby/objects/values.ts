// How compiled handlers hold Ruby's values.
//
//   nil, true, false    null, true, false
//   Integer             a number if it is a safe integer (never -0), and otherwise a bigint
//   Symbol              a JavaScript string of octets
//   anything else       an RObject, which knows its class
//
// Every String is bytes, as it is in the VM, so there is no encoding to keep.
import { MAX_ITEMS, MAX_STRING, charge, outOfMemory } from './budget.js';
import { ARRAY, FALSE, FLOAT, INTEGER, NIL, RANGE, type RClass, RObject, STRING, SYMBOL, TRUE } from './classes.js';

export type Value = null | boolean | number | bigint | string | RObject;

export class RFloat extends RObject {
  constructor(readonly value: number) {
    super(FLOAT);
    this.frozen = true;
  }
}

export class RString extends RObject {
  /** `text` is octets. Change it with `replace`, after `checkFrozen`. */
  constructor(public text: string) {
    super();
    if (text.length > 256) reserveBytes(text.length);
  }

  replace(text: string): this {
    if (text.length > MAX_STRING) outOfMemory();
    charge(1 + (Math.abs(text.length - this.text.length) >> 4));
    this.text = text;
    return this;
  }
}

export class RArray extends RObject {
  /** `items` has no holes, and belongs to this object from now on. */
  constructor(public items: Value[]) {
    super();
    if (items.length > 16) reserveItems(items.length);
  }
}

RString.prototype.rubyClass = STRING;
RArray.prototype.rubyClass = ARRAY;

export class RRange extends RObject {
  constructor(
    readonly begin: Value,
    readonly end: Value,
    readonly excludesEnd: boolean,
  ) {
    super(RANGE);
    this.frozen = true;
  }
}

export function classOf(value: Value): RClass {
  if (typeof value === 'object') return value === null ? NIL : value.rubyClass;
  if (typeof value === 'boolean') return value ? TRUE : FALSE;
  return typeof value === 'string' ? SYMBOL : INTEGER;
}

export function isTruthy(value: Value | undefined): boolean {
  return value !== null && value !== false && value !== undefined;
}

export function isInteger(value: Value | undefined): value is number | bigint {
  return typeof value === 'number' || typeof value === 'bigint';
}

/** Gives an Integer its one proper form. */
export function integerOf(value: bigint): number | bigint {
  return value >= Number.MIN_SAFE_INTEGER && value <= Number.MAX_SAFE_INTEGER ? Number(value) : value;
}

/** Call this before making a string whose size the handler chose. It counts the work, and refuses too much. */
export function reserveBytes(count: number): void {
  if (count > MAX_STRING) outOfMemory();
  charge(count >> 4);
}

/** Call this before making or growing an array or a hash to a size that the handler chose. */
export function reserveItems(count: number): void {
  if (count > MAX_ITEMS) outOfMemory();
  charge(count);
}
