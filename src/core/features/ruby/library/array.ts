// The methods of Array.
import { charge } from '../objects/budget.js';
import { ARRAY } from '../objects/classes.js';
import { iterator, method, methodsOf } from '../objects/methods.js';
import { checkFrozen, isEqual } from '../objects/send.js';
import { RArray, type Value, isTruthy } from '../objects/values.js';

export const arrayMethods = methodsOf<RArray>(ARRAY, {
  'size length': method(0, (self) => self.items.length),
  'reverse!': method(0, (self) => {
    checkFrozen(self);
    charge(self.items.length);
    self.items.reverse();
    return self;
  }),
  'map collect': iterator(0, function* (self, _args, block) {
    const mapped: Value[] = [];
    for (let i = 0; i < self.items.length; i++) mapped.push(yield block.call([self.items[i]]));
    return new RArray(mapped);
  }),
  'count': iterator(
    [0, 1],
    function* (self, _args, block) {
      let count = 0;
      for (let i = 0; i < self.items.length; i++) if (isTruthy(yield block.call([self.items[i]]))) count++;
      return count;
    },
    {
      admits: ({ args, hasBlock }) => !hasBlock || args?.length === 0,
      withoutBlock: ({ items }, [wanted]) => {
        charge(items.length);
        return wanted === undefined ? items.length : items.filter((item) => isEqual(item, wanted)).length;
      },
    },
  ),
});
