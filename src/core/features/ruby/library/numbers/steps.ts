// Counting from one number to another, for `step`, `upto`, `times` and ranges.
import { charge } from '../../objects/budget.js';
import { RFloat, type Value } from '../../objects/values.js';
import { cannotCompare } from '../compare.js';
import { toDouble } from '../convert.js';
import { type Numeric, add, doubleOf, isNumeric, primitiveOf } from './arithmetic.js';

/** Whether a step is written as a number other than zero. */
export function isPlainStep(step: Value | undefined): boolean {
  return isNumeric(step) && Number.isFinite(doubleOf(step)) && doubleOf(step) !== 0;
}

/** Gives Floats if any of the three is one. A `limit` of nil is never reached. */
export function stepsBetween(start: Numeric, limit: Value, step: Numeric, excludesEnd: boolean): Iterable<Value> {
  if (![start, limit, step].some((each) => each instanceof RFloat)) return countTo(start, limit, step, excludesEnd);
  const unit = doubleOf(step);
  return floatSteps(doubleOf(start), limit === null ? unit * Infinity : toDouble(limit), unit, excludesEnd);
}

export function* countTo(start: Numeric, limit: Value, step: Numeric, excludesEnd: boolean): Generator<Value> {
  const isRising = primitiveOf(step) > 0;
  const end = limit === null ? (isRising ? Infinity : -Infinity) : isNumeric(limit) ? primitiveOf(limit) : null;
  if (end === null) cannotCompare(start, limit);
  for (let value = start; ; value = add(value, step)) {
    const at = primitiveOf(value);
    if (isRising ? (excludesEnd ? at >= end : at > end) : excludesEnd ? at <= end : at < end) return;
    charge(1);
    yield value;
  }
}

/** The number of steps is worked out first, with room for rounding, so that errors do not add up. */
function* floatSteps(start: number, end: number, unit: number, excludesEnd: boolean): Generator<Value> {
  const steps = (end - start) / unit;
  const sizes = Math.abs(start) + Math.abs(end) + Math.abs(end - start);
  const error = Math.min((sizes / Math.abs(unit)) * Number.EPSILON, 0.5);
  if (excludesEnd ? steps <= 0 : steps < 0) return;
  let last = !excludesEnd ? Math.floor(steps + error) : steps < 1 ? 0 : Math.floor(steps - error);
  const beyond = ((last + 1) * unit + start - end) * Math.sign(end - start);
  if (start !== end && (excludesEnd ? beyond < 0 : beyond <= 0)) last++;
  for (let i = 0; i <= last; i++) {
    const value = i * unit + start;
    charge(1);
    yield new RFloat(!excludesEnd && (unit > 0 ? end < value : value < end) ? end : value);
  }
}
