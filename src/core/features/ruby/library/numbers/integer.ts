// The methods of Integer that Float does not share.
import { outOfMemory } from '../../objects/budget.js';
import { INTEGER } from '../../objects/classes.js';
import { ARGUMENT_ERROR, RANGE_ERROR, TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { type Method, method, methodsOf } from '../../objects/methods.js';
import { RRange, RString, type Value, isInteger } from '../../objects/values.js';
import { send } from '../../objects/send.js';
import { producer } from '../collections/enumerator.js';
import { cannotCompare, compare } from '../compare.js';
import { atMost, isFixnum, toInteger, toLong } from '../convert.js';
import { add, cannotCoerce, isNumeric, subtract } from './arithmetic.js';
import { type Integer, MAX_BITS, bitLength, checked, greatestCommonDivisor, magnitude, weighed } from './exact.js';
import { countTo } from './steps.js';

function bitwise(
  small: (left: number, right: number) => number,
  large: (left: bigint, right: bigint) => bigint,
): Method<Integer> {
  return method(1, (self, [other]) => {
    if (isFixnum(self) && isFixnum(other)) return small(self, other);
    if (isInteger(other)) return checked(large(weighed(self), weighed(other)));
    return cannotCoerce(self, other);
  });
}

function shiftLeft(value: Integer, count: Integer): Integer {
  if (value === 0) return 0;
  if (count > MAX_BITS) return count > 2 ** 35 ? raise(RANGE_ERROR, 'shift width too big') : outOfMemory();
  return checked(weighed(value) << BigInt(count < -MAX_BITS ? -MAX_BITS : count));
}

function shiftRight(value: Integer, count: Value): Integer {
  return shiftLeft(value, -toInteger(count));
}

function lowBits(value: Integer, count: Value): Integer {
  return checked(BigInt(value) & (BigInt(shiftLeft(1, toInteger(count))) - 1n));
}

/** `[]` gives one bit, or the bits in a range or from a start. */
function bitsAt(self: Integer, [at, length]: Value[]): Integer {
  if (length !== undefined) return lowBits(shiftRight(self, at), length);
  if (!(at instanceof RRange)) return toInteger(at) < 0 ? 0 : lowBits(shiftRight(self, at), 1);
  const { begin, end, excludesEnd } = at;
  if (begin === null) {
    if (compare(end, 0) < 0 || lowBits(self, excludesEnd ? end : add(1, end)) === 0) return 0;
    raise(ARGUMENT_ERROR, 'The beginless range for Integer#[] results in infinity');
  }
  if (end !== null && !isNumeric(begin)) cannotCoerce(begin, begin);
  const shifted = shiftRight(self, begin);
  const order = end === null ? 1 : compare(begin, end);
  if (order >= 0) return order > 0 ? shifted : excludesEnd ? 0 : bitsAt(self, [begin]);
  return lowBits(shifted, add(Number(!excludesEnd), send(end, '-', [begin]) as Value));
}

/** The byte that an Integer stands for in `chr`, `<<` and `%c`. */
export function byteOf(code: Integer): string {
  if (code >= 0 && code <= 255) return String.fromCharCode(Number(code));
  const isShown = isFixnum(code) || (code > 0 && code < 2 ** 32);
  raise(RANGE_ERROR, `${isShown ? code : 'bignum'} out of char range`);
}

function integerArgument(value: Value): bigint {
  return isInteger(value) ? weighed(value) : raise(TYPE_ERROR, 'not an integer');
}

function counting(step: number): Method<Integer> {
  return producer(1, (self, [limit]) =>
    limit === null ? cannotCompare(self, null) : countTo(self, limit, step, false),
  );
}

export const integerMethods = methodsOf<Integer>(INTEGER, {
  'to_s inspect': method([0, 1], (self, [given]) => {
    const base = given === undefined ? 10 : toLong(given);
    if (base < 2 || base > 36) raise(ARGUMENT_ERROR, `invalid radix ${base}`);
    return new RString(base === 10 && typeof self === 'number' ? `${self}` : weighed(self).toString(base));
  }),
  '&': bitwise(
    (left, right) => left & right,
    (left, right) => left & right,
  ),
  '|': bitwise(
    (left, right) => left | right,
    (left, right) => left | right,
  ),
  '^': bitwise(
    (left, right) => left ^ right,
    (left, right) => left ^ right,
  ),
  '~': method(0, (self) => subtract(-1, self)),
  '<<': method(1, (self, [count]) => shiftLeft(self, toInteger(count))),
  '>>': method(1, (self, [count]) => shiftRight(self, count)),
  '[]': method([1, 2], bitsAt),
  'chr': method([0, 1], (self) => new RString(byteOf(self)), { admits: atMost(0) }),
  'ord': method(0, (self) => self),
  'succ next': method(0, (self) => add(self, 1)),
  'pred': method(0, (self) => subtract(self, 1)),
  'even?': method(0, (self) => BigInt(self) % 2n === 0n),
  'odd?': method(0, (self) => BigInt(self) % 2n !== 0n),
  'size': method(0, (self) => Math.max(4, Math.ceil(bitLength(magnitude(weighed(self))) / 8))),
  'bit_length': method(0, (self) => bitLength(self < 0 ? ~weighed(self) : weighed(self))),
  'gcd': method(1, (self, [other]) => checked(greatestCommonDivisor(BigInt(self), integerArgument(other)))),
  'times': producer(0, (self) => countTo(0, self, 1, true)),
  'upto': counting(1),
  'downto': counting(-1),
});
