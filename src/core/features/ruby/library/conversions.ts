// Kernel's functions that convert a value: `Integer()`, `Float()`, `String()`, `Array()` and `format`.
import { KERNEL } from '../objects/classes.js';
import { ARGUMENT_ERROR, RException, STANDARD_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import type { RHash } from '../objects/hash.js';
import { type Arity, type Method, method, methodsOf } from '../objects/methods.js';
import { inspect, send, textOf } from '../objects/send.js';
import { RArray, RFloat, RString, type Value, classOf } from '../objects/values.js';
import { className, toLong, toText } from './convert.js';
import { format } from './format/format.js';

import { strictFloat, strictInteger } from './numbers/strict.js';

/** With `exception: false`, a value that cannot be converted gives nil. */
function conversion(arity: Arity, convert: (args: Value[]) => Value): Method {
  return method(
    arity,
    (_self, args, _block, caller) => {
      const raises = caller.hasKeywords ? (args.pop() as RHash).get('exception') : true;
      if (typeof raises !== 'boolean')
        raise(ARGUMENT_ERROR, `expected true or false as exception: ${inspect(raises ?? null)}`);
      try {
        return convert(args);
      } catch (error) {
        if (raises || !(error instanceof RException && error.rubyClass.inherits(STANDARD_ERROR))) throw error;
        return null;
      }
    },
    { keywords: ['exception'], isPrivate: true },
  );
}

function toArray(value: Value): Value {
  const array = classOf(value).find('to_a') === undefined ? null : (send(value, 'to_a', []) as Value);
  if (array === null || array instanceof RArray) return array ?? new RArray([value]);
  const source = className(value);
  raise(TYPE_ERROR, `can't convert ${source} to Array (${source}#to_a gives ${className(array)})`);
}

export const conversionFunctions = methodsOf<Value>(KERNEL, {
  'Integer': conversion([1, 2], ([value, base]) => strictInteger(value, base === undefined ? 0 : toLong(base))),
  'Float': conversion(1, ([value]) => new RFloat(strictFloat(value))),
  'String': method(1, (_self, [value]) => (value instanceof RString ? value : new RString(textOf(value))), {
    isPrivate: true,
  }),
  'Array': method(1, (_self, [value]) => toArray(value), { isPrivate: true }),
  'format sprintf': method(
    [0, Infinity],
    (_self, [template, ...args]) =>
      template === undefined ? raise(ARGUMENT_ERROR, 'too few arguments') : new RString(format(toText(template), args)),
    { isPrivate: true },
  ),
});
