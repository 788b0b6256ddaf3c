// The methods of Enumerable that give one value: searches, tests, sums and extremes.
import { ENUMERABLE } from '../../objects/classes.js';
import { type CallShape, type Method, iterator, method, methodsOf } from '../../objects/methods.js';
import type { Caller, RProc } from '../../objects/proc.js';
import { isEqual, send, sendNow } from '../../objects/send.js';
import { RArray, RFloat, RRange, type Value, isInteger, isTruthy } from '../../objects/values.js';
import type { Result, Steps } from '../../objects/wait.js';
import { compare, signOf } from '../compare.js';
import { atMost } from '../convert.js';
import { add, divide, doubleOf, isNumeric, multiply, subtract } from '../numbers/arithmetic.js';
import { strictFloat } from '../numbers/strict.js';
import { withOptionalBlock } from './enumerable.js';
import { type Collection, argumentsFor, itemsOf } from './items.js';

/** `inject` calls these by name. Each is an admitted method of every class that has it. */
const OPERATORS: unknown[] = ['+', '-', '*', '&', '|', '^'];

function verdict(self: Collection, item: Value, [pattern]: Value[], block: RProc | null, caller: Caller): Result {
  if (pattern !== undefined) return send(pattern, '===', [item], null, caller);
  return block === null ? item : block.call(argumentsFor(self, item));
}

/** Counts the items whose test gives `wanted`, as far as `enough`, and says whether the count is `expected`. */
function quantifier(wanted: boolean, enough: number, expected: number): Method<Collection> {
  return withOptionalBlock([0, 1], function* (self, args, block, caller) {
    let count = 0;
    for (const item of itemsOf(self))
      if (isTruthy(yield verdict(self, item, args, block, caller)) === wanted && ++count === enough) break;
    return count === expected;
  });
}

export function* countOf(self: Collection, [wanted]: Value[], block: RProc | null): Steps {
  let count = 0;
  for (const item of itemsOf(self)) {
    if (wanted !== undefined) count += Number(isEqual(item, wanted));
    else if (block === null || isTruthy(yield block.call(argumentsFor(self, item)))) count++;
  }
  return count;
}

/** `sign` is 1 for the greatest item, and -1 for the least. */
export function* extreme(self: Collection, sign: number, block: RProc | null): Steps {
  let best: Value | undefined;
  for (const item of itemsOf(self)) {
    if (best === undefined) best = item;
    else if (block !== null) best = sign * signOf(yield block.call([item, best]), item, best) > 0 ? item : best;
    else if (sign * (self instanceof RArray ? -compare(best, item) : compare(item, best)) > 0) best = item;
  }
  return best ?? null;
}

function extremeBy(sign: number): Method<Collection> {
  return iterator(
    [0, 1],
    function* (self, _args, block) {
      let best: { item: Value; key: Value } | undefined;
      for (const item of itemsOf(self)) {
        const key = yield block.call([item]);
        if (best === undefined || sign * compare(key, best.key) > 0) best = { item, key };
      }
      return best?.item ?? null;
    },
    { admits: atMost(0) },
  );
}

/** Floats are summed with their rounding errors kept aside, by the method of Kahan and Babuška. */
function* sum(self: Collection, [start = 0]: Value[], block: RProc | null): Steps {
  if (self instanceof RRange && block === null && isInteger(self.begin) && isInteger(self.end)) {
    const last = subtract(self.end, Number(self.excludesEnd));
    const count = add(subtract(last, self.begin), 1);
    if (doubleOf(count) <= 0) return start;
    return add(
      isInteger(start) ? start : new RFloat(strictFloat(start)),
      divide(multiply(count, add(last, self.begin)), 2),
    );
  }
  let total = start;
  let error = 0;
  let isCompensated = isInteger(start) || (start instanceof RFloat && !(self instanceof RArray));
  for (const item of itemsOf(self)) {
    const term = block === null ? item : yield block.call([item]);
    isCompensated &&= isNumeric(term);
    const next = sendNow(total, '+', term);
    if (isCompensated && next instanceof RFloat && Number.isFinite(next.value)) {
      const [x, y] = [doubleOf(total as RFloat), doubleOf(term as RFloat)];
      error += Math.abs(x) >= Math.abs(y) ? x - next.value + y : y - next.value + x;
    }
    total = next;
  }
  return isCompensated && total instanceof RFloat ? new RFloat(total.value + error) : total;
}

function* inject(self: Collection, args: Value[], block: RProc | null): Steps {
  const operator = block === null ? (args.pop() as string) : '';
  let total: Value | undefined = args[0];
  for (const item of itemsOf(self)) {
    if (total === undefined) total = item;
    else total = yield block === null ? send(total, operator, [item]) : block.call([total, item]);
  }
  return total ?? null;
}

function isPlainInjection({ args, hasBlock }: CallShape): boolean {
  return args !== null && (hasBlock ? args.length < 2 : OPERATORS.includes(args.at(-1)));
}

export function* indexOf(self: Collection, [wanted]: Value[], block: RProc | null): Steps {
  let index = 0;
  for (const item of itemsOf(self)) {
    if (wanted !== undefined ? isEqual(item, wanted) : isTruthy(yield (block as RProc).call(argumentsFor(self, item))))
      return index;
    index++;
  }
  return null;
}

export function hasBlockOrArgument({ args, hasBlock }: CallShape): boolean {
  return args?.length === 1 || (hasBlock && args?.length === 0);
}

export const reductionMethods = methodsOf<Collection>(ENUMERABLE, {
  'all?': quantifier(false, 1, 0),
  'any?': quantifier(true, 1, 1),
  'none?': quantifier(true, 1, 0),
  'one?': quantifier(true, 2, 1),
  'count': { ...withOptionalBlock([0, 1], countOf), admits: atMost(1) },
  'include? member?': method(1, (self, [wanted]) => {
    for (const item of itemsOf(self)) if (isEqual(item, wanted)) return true;
    return false;
  }),
  'find detect': iterator(
    [0, 1],
    function* (self, _args, block) {
      for (const item of itemsOf(self)) if (isTruthy(yield block.call([item]))) return item;
      return null;
    },
    { admits: atMost(0) },
  ),
  'find_index': { ...withOptionalBlock([0, 1], indexOf), admits: hasBlockOrArgument },
  'min': { ...withOptionalBlock([0, 1], (self, _args, block) => extreme(self, -1, block)), admits: atMost(0) },
  'max': { ...withOptionalBlock([0, 1], (self, _args, block) => extreme(self, 1, block)), admits: atMost(0) },
  'min_by': extremeBy(-1),
  'max_by': extremeBy(1),
  'sum': withOptionalBlock([0, 1], sum),
  'inject reduce': { ...withOptionalBlock([0, 2], inject), admits: isPlainInjection },
});
