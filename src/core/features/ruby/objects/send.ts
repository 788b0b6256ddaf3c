// Calling a method by its name, and the few calls that Ruby makes by itself.
import { charge } from './budget.js';
import { OBJECT, RClass, RObject } from './classes.js';
import { FROZEN_ERROR, NOT_IMPLEMENTED_ERROR, NO_METHOD_ERROR, raise } from './exceptions.js';
import { type Method, wrongArgumentCount } from './methods.js';
import { type Caller, PLAIN_CALL, type RProc } from './proc.js';
import { RString, type Value, classOf, isTruthy } from './values.js';
import { type Result, Wait } from './wait.js';

/** The `self` of a script. */
export class MainObject extends RObject {
  constructor() {
    super(OBJECT);
  }
}

/** Calls a public method. */
export function send(
  self: Value,
  name: string,
  args: Value[],
  block: RProc | null = null,
  caller: Caller = PLAIN_CALL,
): Result {
  const method = classOf(self).find(name);
  if (method === undefined) raise(NO_METHOD_ERROR, `undefined method '${name}' for ${describeReceiver(self)}`);
  if (method.isPrivate) raise(NO_METHOD_ERROR, `private method '${name}' called for ${describeReceiver(self)}`);
  return invoke(method, self, args, block, caller);
}

export function invoke(method: Method, self: Value, args: Value[], block: RProc | null, caller: Caller): Result {
  const count = caller.hasKeywords && method.keywords !== undefined ? args.length - 1 : args.length;
  if (count < method.least || count > method.most) wrongArgumentCount(count, method.least, method.most);
  charge(1);
  return method.run(self, args, block, caller);
}

/**
 * The methods of a handler's own classes that the library may call with `sendNow`. The compiler makes sure that none of
 * them waits. A handler that defines another of Ruby's hooks (`to_str`, `coerce`, `hash` and so on) runs in the VM.
 */
export const IMPLICIT_CALLS = ['to_s', 'inspect', '==', '===', '<=>', '+', 'message'] as const;

export function sendNow(self: Value, name: (typeof IMPLICIT_CALLS)[number], ...args: Value[]): Value {
  const result = send(self, name, args);
  return result instanceof Wait ? raise(NOT_IMPLEMENTED_ERROR, `'${name}' cannot wait here`) : result;
}

/** The octets that interpolation gives. */
export function textOf(value: Value): string {
  if (value instanceof RString) return value.text;
  if (typeof value === 'number') return `${value}`;
  const text = sendNow(value, 'to_s');
  return text instanceof RString ? text.text : defaultText(value as RObject);
}

/** The octets of `inspect`. */
export function inspect(value: Value): string {
  return textOf(sendNow(value, 'inspect'));
}

/** Ruby's `==`, as a container applies it to its items: an object is always equal to itself. */
export function isEqual(left: Value, right: Value): boolean {
  if (left === right) return true;
  if (left instanceof RString) return right instanceof RString && left.text === right.text;
  return isTruthy(sendNow(left, '==', right));
}

/** Every method that changes its receiver calls this first. */
export function checkFrozen(object: RObject): void {
  if (object.frozen) raise(FROZEN_ERROR, `can't modify frozen ${realClassOf(object).name}: ${inspect(object)}`);
}

/** What `class` gives, which is never a singleton class. */
export function realClassOf(value: Value): RClass {
  let found = classOf(value);
  while (found.kind === 'singleton') found = found.parent as RClass;
  return found;
}

const addresses = new WeakMap<RObject, number>();
let lastAddress = 0;

/** `Object#to_s`. The number stands for an address, and only tells one object from another. */
export function defaultText(object: RObject): string {
  if (!addresses.has(object)) addresses.set(object, (lastAddress += 8));
  return `#<${realClassOf(object).name}:0x${addresses.get(object)?.toString(16).padStart(8, '0')}>`;
}

export function describeReceiver(value: Value): string {
  if (value === null || typeof value === 'boolean') return `${value ?? 'nil'}`;
  if (value instanceof MainObject) return 'main';
  if (value instanceof RClass) return `${value.kind} ${value.name}`;
  const { kind, name } = classOf(value);
  return kind === 'singleton' ? defaultText(value as RObject) : `an instance of ${name}`;
}
