// `rand`, `sample` and `shuffle`. A handler cannot set the seed, so only the range of their results is Ruby's.
import { charge } from '../objects/budget.js';
import { ARRAY, KERNEL } from '../objects/classes.js';
import { raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import { RArray, RFloat, RRange, type Value, isInteger } from '../objects/values.js';
import { sizeArgument } from './collections/enumerable.js';
import { noConversion, toInteger } from './convert.js';
import { systemError } from './files/errors.js';
import { add, doubleOf, isNumeric, subtract } from './numbers/arithmetic.js';
import { type Integer, bitLength, checked, magnitude, weighed } from './numbers/exact.js';
import type { LibraryPart } from './part.js';

function below(limit: Integer): Integer {
  if (limit <= 2 ** 32) return Math.floor(Math.random() * Number(limit));
  // Drawing 32 bits more than are needed leaves no bias that could be noticed.
  let drawn = 0n;
  for (let bits = bitLength(weighed(limit)) + 32; bits > 0; bits -= 32)
    drawn = weighed(drawn << 32n) | BigInt(below(2 ** 32));
  return checked(drawn % BigInt(limit));
}

function within(range: RRange): Value {
  const { begin, end, excludesEnd } = range;
  if (isInteger(begin) && isInteger(end)) {
    const count = add(subtract(end, begin), Number(!excludesEnd)) as Integer;
    return count > 0 ? add(begin, below(count)) : null;
  }
  if (begin !== null && end !== null && !(isNumeric(begin) && isNumeric(end))) noConversion(range, 'Integer');
  const width = isNumeric(begin) && isNumeric(end) ? doubleOf(end) - doubleOf(begin) : NaN;
  if (!Number.isFinite(width)) raise(systemError('EDOM'), 'Domain error');
  return width < 0 || (width === 0 && excludesEnd) ? null : add(new RFloat(Math.random() * width), begin);
}

function rand(limit: Value): Value {
  if (limit instanceof RRange) return within(limit);
  const size = limit === null ? 0 : checked(magnitude(BigInt(toInteger(limit))));
  return size === 0 ? new RFloat(Math.random()) : below(size);
}

function shuffled({ items }: RArray, count: number): RArray {
  charge(items.length);
  const rest = items.slice();
  for (let i = 0; i < count && i < rest.length; i++) {
    const other = i + (below(rest.length - i) as number);
    [rest[i], rest[other]] = [rest[other], rest[i]];
  }
  return new RArray(rest.slice(0, count));
}

export default {
  methods: [
    methodsOf<Value>(KERNEL, { rand: method([0, 1], (_self, [limit = null]) => rand(limit), { isPrivate: true }) }),
    methodsOf<RArray>(ARRAY, {
      shuffle: method(0, (self) => shuffled(self, Infinity), { keywords: [] }),
      sample: method(
        [0, 1],
        (self, [count]) => {
          if (count === undefined) return self.items[below(self.items.length) as number] ?? null;
          return shuffled(self, sizeArgument(count, 0, 'negative sample number'));
        },
        { keywords: [] },
      ),
    }),
  ],
  constants: {},
} satisfies LibraryPart;
