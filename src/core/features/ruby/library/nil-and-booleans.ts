// The methods of nil, true and false.
import { FALSE, NIL, TRUE } from '../objects/classes.js';
import { RHash, frozenString } from '../objects/hash.js';
import { type Method, type MethodTable, method, methodsOf } from '../objects/methods.js';
import { RArray, RFloat, RString, type Value, isTruthy } from '../objects/values.js';

const logic: Record<string, Method> = {
  '&': method(1, (self, [other]) => isTruthy(self) && isTruthy(other)),
  '|': method(1, (self, [other]) => isTruthy(self) || isTruthy(other)),
  '^': method(1, (self, [other]) => isTruthy(self) !== isTruthy(other)),
  '===': method(1, (self, [other]) => self === other),
};

function always(text: string): Method {
  const string = frozenString(text);
  return method(0, () => string);
}

export const nilAndBooleanMethods: MethodTable[] = [
  methodsOf<Value>(TRUE, { ...logic, 'to_s inspect': always('true') }),
  methodsOf<Value>(FALSE, { ...logic, 'to_s inspect': always('false') }),
  methodsOf<Value>(NIL, {
    ...logic,
    'to_s': always(''),
    'inspect': method(0, () => new RString('nil')),
    'to_a': method(0, () => new RArray([])),
    'to_h': method(0, () => new RHash()),
    'to_i': method(0, () => 0),
    'to_f': method(0, () => new RFloat(0)),
    '=~': method(1, () => null),
  }),
];
