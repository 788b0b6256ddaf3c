// Kernel's functions that convert a value: `Integer()`, `Float()`, `String()`, `Array()` and `format`.
import { KERNEL } from '../objects/classes.js';
import { ARGUMENT_ERROR, RException, STANDARD_ERROR, raise } from '../objects/exceptions.js';
import type { RHash } from '../objects/hash.js';
import { type Arity, type Method, method, methodsOf } from '../objects/methods.js';
import { inspect, send, sendNow } from '../objects/send.js';
import { RArray, RFloat, RString, type Value, classOf } from '../objects/values.js';
import { toLong, toText, wrongResult } from './convert.js';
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

function toString(value: Value): Value {
  const text = sendNow(value, 'to_s');
  return text instanceof RString ? text : wrongResult(value, 'to_s', 'String', text);
}

function toArray(value: Value): Value {
  const array = classOf(value).find('to_a') === undefined ? null : (send(value, 'to_a', []) as Value);
  if (array === null || array instanceof RArray) return array ?? new RArray([value]);
  return wrongResult(value, 'to_a', 'Array', array);
}

export const conversionFunctions = methodsOf<Value>(KERNEL, {
  'Integer': conversion([1, 2], ([value, base]) => strictInteger(value, base === undefined ? 0 : toLong(base))),
  'Float': conversion(1, ([value]) => new RFloat(strictFloat(value))),
  'String': method(1, (_self, [value]) => toString(value), {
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
