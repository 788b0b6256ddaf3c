// The methods that Integer and Float share, and those of Float alone.
import { FLOAT, NUMERIC } from '../../objects/classes.js';
import { type CallShape, type Method, method, methodsOf } from '../../objects/methods.js';
import { isEqual } from '../../objects/send.js';
import { RArray, RFloat, RString, type Value, isInteger } from '../../objects/values.js';
import { producer } from '../collections/enumerator.js';
import { cannotCompare } from '../compare.js';
import { isFixnum } from '../convert.js';
import {
  type Numeric,
  add,
  divide,
  divideWithRemainder,
  dividedByZero,
  doubleOf,
  isNumeric,
  modulo,
  multiply,
  negate,
  operand,
  primitiveOf,
  raiseTo,
  subtract,
} from './arithmetic.js';
import { truncate } from './exact.js';
import { floatText } from './float-text.js';
import { rounding } from './rounding.js';
import { isPlainStep, stepsBetween } from './steps.js';

function relation(holds: (left: number | bigint, right: number | bigint) => boolean): Method<Numeric> {
  return method(1, (self, [other]) =>
    isNumeric(other) ? holds(primitiveOf(self), primitiveOf(other)) : cannotCompare(self, other),
  );
}

function order(self: Numeric, other: Value): number | null {
  if (!isNumeric(other)) return null;
  const left = primitiveOf(self);
  const right = primitiveOf(other);
  return left < right ? -1 : left > right ? 1 : left >= right ? 0 : null;
}

/** Without a limit, Ruby counts in Floats unless both numbers are small Integers. */
function steps(start: Numeric, limit: Value, step: Numeric): Iterable<Value> {
  const endless = isFixnum(start) && isFixnum(step) ? null : new RFloat(doubleOf(step) * Infinity);
  return stepsBetween(start, limit ?? endless, step, false);
}

/** Other powers may be a Rational or a Complex, or depend on the C library in their last digit. */
function isExactPower({ receiver, args }: CallShape): boolean {
  const power = args?.length === 1 ? args[0] : undefined;
  return isFixnum(power) && power >= 0 && (power <= 2 || isInteger(receiver));
}

export const numericMethods = methodsOf<Numeric>(NUMERIC, {
  '+': method(1, (self, [other]) => add(self, other)),
  '-': method(1, (self, [other]) => subtract(self, other)),
  '*': method(1, (self, [other]) => multiply(self, other)),
  '/': method(1, (self, [other]) => divide(self, other)),
  '% modulo': method(1, (self, [other]) => modulo(self, other)),
  '**': method(1, (self, [power]) => raiseTo(self, power as number), { admits: isExactPower }),
  'divmod': method(1, (self, [other]) => new RArray(divideWithRemainder(self, other))),
  'div': method(1, (self, [other]) => {
    if (operand(self, other) === 0) dividedByZero();
    const quotient = divide(self, other);
    return quotient instanceof RFloat
      ? truncate(isInteger(self) && !isFixnum(self) ? quotient.value : Math.floor(quotient.value))
      : quotient;
  }),
  '-@': method(0, negate),
  '+@': method(0, (self) => self),
  'abs magnitude': method(0, (self) =>
    self instanceof RFloat ? new RFloat(Math.abs(self.value)) : self < 0 ? negate(self) : self,
  ),
  '== ===': method(1, (self, [other]) => (isNumeric(other) ? order(self, other) === 0 : isEqual(other, self))),
  'eql?': method(1, (self, [other]) => isInteger(self) === isInteger(other) && order(self, other) === 0),
  '<=>': method(1, (self, [other]) => order(self, other)),
  '<': relation((left, right) => left < right),
  '<=': relation((left, right) => left <= right),
  '>': relation((left, right) => left > right),
  '>=': relation((left, right) => left >= right),
  'zero?': method(0, (self) => primitiveOf(self) === 0),
  'nonzero?': method(0, (self) => (primitiveOf(self) === 0 ? null : self)),
  'positive?': method(0, (self) => primitiveOf(self) > 0),
  'negative?': method(0, (self) => primitiveOf(self) < 0),
  'integer?': method(0, (self) => isInteger(self)),
  'finite?': method(0, (self) => isInteger(self) || Number.isFinite(self.value)),
  'infinite?': method(0, (self) =>
    isInteger(self) || Math.abs(self.value) !== Infinity ? null : Math.sign(self.value),
  ),
  'to_i to_int': method(0, (self) => (isInteger(self) ? self : truncate(self.value))),
  'to_f': method(0, (self) => (isInteger(self) ? new RFloat(doubleOf(self)) : self)),
  'round': rounding('round'),
  'floor': rounding('floor'),
  'ceil': rounding('ceil'),
  'truncate': rounding('truncate'),
  'step': producer([0, 2], (self, [limit = null, step = 1]) => steps(self, limit, step as Numeric), {
    keywords: [],
    admits: ({ args }) => args !== null && (args.length < 2 || isPlainStep(args[1])),
  }),
});

export const floatMethods = methodsOf<RFloat>(FLOAT, {
  'to_s inspect': method(0, (self) => new RString(floatText(self.value))),
  'nan?': method(0, (self) => Number.isNaN(self.value)),
});
