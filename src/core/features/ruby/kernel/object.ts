// What every object can do.
import { FLOAT, KERNEL, RClass, RObject } from '../objects/classes.js';
import { TYPE_ERROR, raise } from '../objects/exceptions.js';
import { iterator, method, methodsOf } from '../objects/methods.js';
import { MainObject, defaultText, inspect, isEqual, realClassOf, send, sendNow } from '../objects/send.js';
import { RFloat, RString, type Value, classOf, isTruthy } from '../objects/values.js';

export const objectMethods = methodsOf<Value>(KERNEL, {
  'initialize': method(0, () => null, { isPrivate: true }),
  '== eql?': method(1, (self, [other]) => self === other),
  // Two equal Floats are one object in some builds of Ruby and two in others.
  'equal?': method(1, (self, [other]) => self === other, { admits: ({ args }) => !(args?.[0] instanceof RFloat) }),
  '===': method(1, (self, [other]) => isEqual(self, other)),
  '<=>': method(1, (self, [other]) => (isEqual(self, other) ? 0 : null)),
  '!=': method(1, (self, [other]) => !isTruthy(sendNow(self, '==', other))),
  '!': method(0, (self) => !isTruthy(self)),
  '!~': method(1, (self, args, _block, caller) => !isTruthy(send(self, '=~', args, null, caller) as Value)),
  'nil?': method(0, (self) => self === null),
  'itself': method(0, (self) => self),
  'class': method(0, (self) => realClassOf(self)),
  'is_a? kind_of?': method(1, (self, [wanted]) => classOf(self).inherits(checkClass(wanted))),
  'instance_of?': method(1, (self, [wanted]) => realClassOf(self) === checkClass(wanted)),
  // The compiler checks that the library has this name wherever CRuby has it.
  'respond_to?': method([1, 2], (self, [name]) => respondsTo(self, name as string), {
    admits: ({ args }) => args?.length === 1 && typeof args[0] === 'string',
  }),
  'frozen?': method(0, (self) => !(self instanceof RObject) || self.frozen),
  'freeze': method(0, (self) => {
    if (self instanceof RObject && !(self instanceof RClass && self.isBuiltIn)) self.frozen = true;
    return self;
  }),
  'dup': method(0, copyOf),
  'clone': method(
    0,
    (self) => {
      const copy = send(self, 'dup', []) as Value;
      if (!(self instanceof RObject && copy instanceof RObject)) return copy;
      copy.frozen = self.frozen;
      copy.rubyClass = self.rubyClass;
      return copy;
    },
    { keywords: [] },
  ),
  'tap': iterator(0, function* (self, _args, block) {
    yield block.call([self]);
    return self;
  }),
  'then yield_self': iterator(0, function* (self, _args, block) {
    return yield block.call([self]);
  }),
  'to_s': method(0, (self) => new RString(self instanceof MainObject ? 'main' : defaultText(self as RObject))),
  'inspect': method(0, (self) => new RString(self instanceof MainObject ? 'main' : describeObject(self as RObject))),
});

export function respondsTo(value: Value, name: string): boolean {
  const found = classOf(value).find(name);
  return found !== undefined && !found.isPrivate;
}

function checkClass(value: Value): RClass {
  return value instanceof RClass ? value : raise(TYPE_ERROR, 'class or module required');
}

/** A class that has state of its own and can change it has a `dup` of its own. */
function copyOf(self: Value): Value {
  if (!(self instanceof RObject) || self.rubyClass === FLOAT || self instanceof RClass) return self;
  const copy = Object.assign(Object.create(Object.getPrototypeOf(self) as object) as RObject, self);
  copy.rubyClass = realClassOf(self);
  copy.frozen = false;
  copy.variables = self.variables && new Map(self.variables);
  return copy;
}

const beingShown = new Set<RObject>();

function describeObject(object: RObject): string {
  const start = defaultText(object).slice(0, -1);
  if (object.variables === null) return `${start}>`;
  if (beingShown.has(object)) return `${start} ...>`;
  beingShown.add(object);
  try {
    return `${start} ${Array.from(object.variables, ([name, value]) => `${name}=${inspect(value)}`).join(', ')}>`;
  } finally {
    beingShown.delete(object);
  }
}
