// What classes and modules can do. The methods that change one, such as `include`, are compiled as syntax.
import { CLASS, MODULE, OBJECT, RClass, RObject } from '../objects/classes.js';
import { NO_METHOD_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { frozenString } from '../objects/hash.js';
import { type Method, method, methodsOf } from '../objects/methods.js';
import type { Caller, RProc } from '../objects/proc.js';
import { describeReceiver, invoke, realClassOf } from '../objects/send.js';
import { RString, type Value, classOf } from '../objects/values.js';
import { type Result, type Steps, Wait, drive } from '../objects/wait.js';

export const moduleMethods = methodsOf<RClass>(MODULE, {
  'name': method(0, (self) => frozenString(self.name)),
  'to_s inspect': method(0, (self) => new RString(self.name)),
  '===': method(1, (self, [value]) => classOf(value).inherits(self)),
  '<=': method(1, (self, [other]) => isBelow(self, comparable(other))),
  '>=': method(1, (self, [other]) => isBelow(comparable(other), self)),
  '<': method(1, (self, [other]) => self !== other && isBelow(self, comparable(other))),
  '>': method(1, (self, [other]) => self !== other && isBelow(comparable(other), self)),
  '<=>': method(1, (self, [other]) => {
    if (self === other) return 0;
    const below = other instanceof RClass ? isBelow(self, other) : null;
    return below === null ? null : below ? -1 : 1;
  }),
  'include?': method(1, (self, [other]) => {
    if (other instanceof RClass && other.kind === 'module') return self !== other && self.inherits(other);
    raise(TYPE_ERROR, `wrong argument type ${realClassOf(other).name} (expected module)`);
  }),
});

/** The compiler admits `new` of a built-in class only if the class has an allocator or a `new` of its own. */
export const classMethods = methodsOf<RClass>(CLASS, {
  new: { ...method([0, Infinity], instantiate), block: 'optional' },
});

export function allocatorOf(rubyClass: RClass): RClass['allocate'] {
  return rubyClass.allocate ?? (rubyClass === OBJECT || !rubyClass.isBuiltIn ? (made) => new RObject(made) : null);
}

export function instantiate(rubyClass: RClass, args: Value[], block: RProc | null, caller: Caller): Result {
  const allocate = allocatorOf(rubyClass);
  if (allocate === null) raise(NO_METHOD_ERROR, `undefined method 'new' for ${describeReceiver(rubyClass)}`);
  const made = allocate(rubyClass);
  const result = invoke(rubyClass.find('initialize') as Method, made, args, block, caller);
  return result instanceof Wait ? drive(afterWaiting(result, made)) : made;
}

function* afterWaiting(wait: Wait, value: Value): Steps {
  yield wait;
  return value;
}

function comparable(value: Value): RClass {
  return value instanceof RClass ? value : raise(TYPE_ERROR, 'compared with non class/module');
}

function isBelow(lower: RClass, upper: RClass): boolean | null {
  return lower.inherits(upper) ? true : upper.inherits(lower) ? false : null;
}
