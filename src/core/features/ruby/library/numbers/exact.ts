// Integers of any size, and the exact values of Floats.
import { charge, outOfMemory } from '../../objects/budget.js';
import { FLOAT_DOMAIN_ERROR, raise } from '../../objects/exceptions.js';
import { integerOf } from '../../objects/values.js';

export type Integer = number | bigint;

/** One operation on a bigint cannot be interrupted. At this size the slowest takes some tens of milliseconds. */
export const MAX_BITS = 2 ** 20;

/** Gives the result of arithmetic its proper form, and counts the work. */
export function checked(value: bigint): Integer {
  if (BigInt.asIntN(MAX_BITS, value) !== value) outOfMemory();
  return integerOf(weighed(value));
}

/** Converts an operand for arithmetic on bigints, and counts the work that its size will cause. */
export function weighed(value: Integer): bigint {
  if (typeof value === 'number') return BigInt(value);
  charge(BigInt.asIntN(2048, value) === value ? 16 : 50_000);
  return value;
}

export function truncate(value: number): Integer {
  if (!Number.isFinite(value)) raise(FLOAT_DOMAIN_ERROR, `${value}`);
  const whole = Math.trunc(value) + 0;
  return Number.isSafeInteger(whole) ? whole : BigInt(whole);
}

export function magnitude(value: bigint): bigint {
  return value < 0n ? -value : value;
}

/** Of a number that is not negative. */
export function bitLength(value: bigint): number {
  const digits = value.toString(16);
  return 4 * digits.length + 28 - Math.clz32(parseInt(digits[0], 16));
}

export function floorDivide(left: bigint, right: bigint): bigint {
  const quotient = left / right;
  return left < 0n !== right < 0n && quotient * right !== left ? quotient - 1n : quotient;
}

export function greatestCommonDivisor(left: bigint, right: bigint): bigint {
  while (right !== 0n) [left, right] = [right, weighed(left) % right];
  return magnitude(left);
}

/** A finite Float is exactly `whole * 2 ** power`, where `whole` has up to 53 bits. */
export function splitFloat(value: number): { whole: bigint; power: number } {
  const [bits] = new BigUint64Array(Float64Array.of(Math.abs(value)).buffer);
  const biased = Number(bits >> 52n);
  const whole = BigInt.asUintN(52, bits) + (biased === 0 ? 0n : 1n << 52n);
  return { whole: value < 0 ? -whole : whole, power: Math.max(biased, 1) - 1075 };
}
