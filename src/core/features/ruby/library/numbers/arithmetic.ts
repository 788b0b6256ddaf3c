// The operators that Integer and Float share. An Integer never wraps or loses a digit, and division rounds down.
import { outOfMemory } from '../../objects/budget.js';
import { TYPE_ERROR, ZERO_DIVISION_ERROR, raise } from '../../objects/exceptions.js';
import { RFloat, type Value, isInteger } from '../../objects/values.js';
import { className, operandName } from '../convert.js';
import { type Integer, MAX_BITS, bitLength, checked, floorDivide, magnitude, truncate, weighed } from './exact.js';

export type Numeric = Integer | RFloat;

export function isNumeric(value: Value | undefined): value is Numeric {
  return isInteger(value) || value instanceof RFloat;
}

/** JavaScript compares a number with a bigint exactly. */
export function primitiveOf(value: Numeric): number | bigint {
  return typeof value === 'object' ? value.value : value;
}

export function doubleOf(value: Numeric): number {
  return typeof value === 'object' ? value.value : Number(value);
}

/** The right-hand side of an operator, as a Float. */
export function operand(left: Numeric, right: Value): number {
  return isNumeric(right) ? doubleOf(right) : cannotCoerce(left, right);
}

export function cannotCoerce(left: Value, right: Value): never {
  raise(TYPE_ERROR, `${operandName(right)} can't be coerced into ${className(left)}`);
}

export function add(left: Numeric, right: Value): Numeric {
  if (typeof left === 'number' && typeof right === 'number' && Number.isSafeInteger(left + right)) return left + right;
  if (isInteger(left) && isInteger(right)) return checked(BigInt(left) + BigInt(right));
  return new RFloat(doubleOf(left) + operand(left, right));
}

export function subtract(left: Numeric, right: Value): Numeric {
  if (typeof left === 'number' && typeof right === 'number' && Number.isSafeInteger(left - right)) return left - right;
  if (isInteger(left) && isInteger(right)) return checked(weighed(left) - BigInt(right));
  return new RFloat(doubleOf(left) - operand(left, right));
}

export function multiply(left: Numeric, right: Value): Numeric {
  // Adding zero turns JavaScript's -0 into 0.
  if (typeof left === 'number' && typeof right === 'number' && Number.isSafeInteger(left * right))
    return left * right + 0;
  if (isInteger(left) && isInteger(right)) return checked(BigInt(left) * BigInt(right));
  return new RFloat(doubleOf(left) * operand(left, right));
}

export function divide(left: Numeric, right: Value): Numeric {
  if (!isInteger(left) || !isInteger(right)) return new RFloat(doubleOf(left) / operand(left, right));
  if (right === 0) dividedByZero();
  if (typeof left === 'number' && typeof right === 'number') return Math.floor(left / right) + 0;
  return checked(floorDivide(weighed(left), BigInt(right)));
}

export function modulo(left: Numeric, right: Value): Numeric {
  if (!isInteger(left) || !isInteger(right)) {
    const divisor = operand(left, right);
    return new RFloat(divisor === 0 ? dividedByZero() : remainderDown(doubleOf(left), divisor));
  }
  if (right === 0) dividedByZero();
  if (typeof left === 'number' && typeof right === 'number') return remainderDown(left, right) + 0;
  return checked(BigInt(left) - floorDivide(weighed(left), BigInt(right)) * BigInt(right));
}

export function divideWithRemainder(left: Numeric, right: Value): Numeric[] {
  if (isInteger(left) && isInteger(right)) return [divide(left, right), modulo(left, right)];
  const [x, y] = [doubleOf(left), operand(left, right)];
  if (y === 0) dividedByZero();
  const quotient = Math.abs(x) === Infinity && Number.isFinite(y) ? x : Math.round((x - (x % y)) / y);
  return [truncate(y * (x % y) < 0 ? quotient - 1 : quotient), new RFloat(remainderDown(x, y))];
}

export function negate(value: Numeric): Numeric {
  return value instanceof RFloat ? new RFloat(-value.value) : subtract(0, value);
}

export function raiseTo(base: Numeric, power: number): Numeric {
  if (base instanceof RFloat) return new RFloat(power === 2 ? base.value * base.value : base.value ** power);
  if ((bitLength(magnitude(weighed(base))) - 1) * power > MAX_BITS) outOfMemory();
  return checked(BigInt(base) ** BigInt(power));
}

export function dividedByZero(): never {
  raise(ZERO_DIVISION_ERROR, 'divided by 0');
}

function remainderDown(left: number, right: number): number {
  const rest = left % right;
  return right * rest < 0 ? rest + right : rest;
}
