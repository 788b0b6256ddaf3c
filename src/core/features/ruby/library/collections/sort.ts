// Sorting. CRuby leaves the order of ties to its build, so both engines use one stable merge sort, and even make their
// comparisons in the same order. share/h2o/mruby/h2o/sorting.rb is the VM's copy.
import { charge } from '../../objects/budget.js';
import { ARRAY, ENUMERABLE } from '../../objects/classes.js';
import { type Method, iterator, methodsOf } from '../../objects/methods.js';
import type { RProc } from '../../objects/proc.js';
import { checkFrozen, send } from '../../objects/send.js';
import { RArray, type Value } from '../../objects/values.js';
import { type Result, type Steps, drive } from '../../objects/wait.js';
import { compare, signOf } from '../compare.js';
import { type Collection, append } from './items.js';

/** Gives `items` in the order of their `keys`. */
function* ordered(items: Value[], keys: Value[], block: RProc | null): Steps<RArray> {
  const { length } = keys;
  let order = keys.map((_key, index) => index);
  for (let width = 1; width < length; width *= 2) {
    const merged: number[] = [];
    for (let start = 0; start < length; start += 2 * width) {
      const middle = Math.min(start + width, length);
      const end = Math.min(middle + width, length);
      let [left, right] = [start, middle];
      while (left < middle && right < end) {
        const [one, other] = [keys[order[left]], keys[order[right]]];
        const sign = block === null ? compare(one, other) : signOf(yield block.call([one, other]), one, other);
        merged.push(order[sign > 0 ? right++ : left++]);
        charge(1);
      }
      while (left < middle) merged.push(order[left++]);
      while (right < end) merged.push(order[right++]);
    }
    order = merged;
  }
  return new RArray(order.map((index) => items[index]));
}

function copyOfItems(self: Collection): Value[] {
  return (send(self, 'to_a', []) as RArray).items.slice();
}

function sorted(self: Collection, block: RProc | null): Steps<RArray> {
  const items = copyOfItems(self);
  return ordered(items, items, block);
}

function* sortedBy(self: Collection, block: RProc | null): Steps<RArray> {
  const [items, keys] = [copyOfItems(self), [] as Value[]];
  for (const item of items) append(keys, yield (block as RProc).call([item]));
  return yield* ordered(items, keys, null);
}

function* inPlace(self: RArray, sort: typeof sorted, block: RProc | null): Steps {
  checkFrozen(self);
  const { items } = yield* sort(self, block);
  checkFrozen(self);
  self.items = items;
  return self;
}

function withOptionalBlock<Self>(steps: (self: Self, block: RProc | null) => Steps): Method<Self> {
  const withoutBlock = (self: Self): Result => drive(steps(self, null));
  return iterator(0, (self, _args, block) => steps(self, block), { withoutBlock });
}

export const sortMethods = [
  methodsOf<Collection>(ENUMERABLE, {
    sort: withOptionalBlock(sorted),
    sort_by: iterator(0, (self, _args, block) => sortedBy(self, block)),
  }),
  methodsOf<RArray>(ARRAY, {
    'sort!': withOptionalBlock((self, block) => inPlace(self, sorted, block)),
    'sort_by!': iterator(0, (self, _args, block) => inPlace(self, sortedBy, block)),
  }),
];
