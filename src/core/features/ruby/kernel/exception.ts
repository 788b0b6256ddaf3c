// Raising, describing and rescuing exceptions.
import { KERNEL, RClass } from '../objects/classes.js';
import {
  EXCEPTION,
  NO_MEMORY_ERROR,
  RException,
  RUNTIME_ERROR,
  STOP_ITERATION,
  SYSTEM_STACK_ERROR,
  TYPE_ERROR,
  raise,
} from '../objects/exceptions.js';
import { iterator, method, methodsOf } from '../objects/methods.js';
import { type Caller, PLAIN_CALL } from '../objects/proc.js';
import { inspect, isEqual, realClassOf, send, sendNow, textOf } from '../objects/send.js';
import { RString, type Value } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';
import { instantiate } from './module.js';

export const MAX_FRAMES = 30;
const MAX_MESSAGE = 4096;

export const exceptionMethods = methodsOf<RException>(EXCEPTION, {
  'initialize': method(
    [0, 1],
    (self, [given]) => {
      self.message = given === undefined || given === null ? null : { given };
      return null;
    },
    { isPrivate: true },
  ),
  'to_s': method(0, (self) => {
    const { message } = self;
    if (message === null || typeof message === 'string') return new RString(message ?? realClassOf(self).name);
    return message.given instanceof RString ? message.given : new RString(textOf(message.given));
  }),
  'message': method(0, (self) => {
    const text = sendNow(self, 'to_s');
    return text instanceof RString ? text : new RString(textOf(text));
  }),
  'inspect': method(0, (self) => {
    const [{ name }, text] = [realClassOf(self), textOf(self)];
    if (text === '') return new RString(name);
    return new RString(text.includes('\n') ? `#<${name}:${inspect(new RString(text))}>` : `#<${name}: ${text}>`);
  }),
  '==': method(1, (self, [other]) => {
    if (self === other) return true;
    if (!(other instanceof RException) || realClassOf(other) !== realClassOf(self)) return false;
    return isEqual(sendNow(self, 'message'), sendNow(other, 'message')) && `${self.places}` === `${other.places}`;
  }),
});

export const raisingFunctions = methodsOf<Value>(KERNEL, {
  // A bare `raise` is compiled as syntax.
  'raise fail': method([1, 2], (_self, args, _block, caller) => drive(raiseFrom(args, caller)), {
    isPrivate: true,
    admits: ({ args }) => args !== null && (args.length === 1 || args.length === 2),
  }),
  'loop': iterator(
    0,
    function* (_self, _args, block) {
      try {
        for (;;) yield block.call([]);
      } catch (thrown) {
        if (thrown instanceof RException && thrown.rubyClass.inherits(STOP_ITERATION)) return null;
        throw thrown;
      }
    },
    { isPrivate: true },
  ),
});

function* raiseFrom([first, ...rest]: Value[], caller: Caller): Steps {
  if (first instanceof RString && rest.length === 0) throw new RException(RUNTIME_ERROR, { given: first });
  if (first instanceof RClass && first.inherits(EXCEPTION))
    throw yield instantiate(first, rest, null, rest.length > 0 ? caller : PLAIN_CALL);
  if (!(first instanceof RException)) raise(TYPE_ERROR, 'exception class/object expected');
  if (rest.length === 0) throw first;
  const copy = send(first, 'dup', []) as RException;
  copy.message = rest[0] === null ? null : { given: rest[0] };
  throw copy;
}

/** V8 ends deep recursion and huge values with a RangeError, which becomes the exception that Ruby would raise. */
export function asRubyError(thrown: unknown): unknown {
  if (!(thrown instanceof RangeError)) return thrown;
  if (thrown.message.includes('call stack')) return new RException(SYSTEM_STACK_ERROR, 'stack level too deep');
  const isTooLarge = /^(Invalid (string|array) length|Maximum BigInt size|(Map|Set) maximum size)/.test(thrown.message);
  return isTooLarge ? new RException(NO_MEMORY_ERROR, 'failed to allocate memory') : thrown;
}

/** One line of octets for the error log, in the form that the VM uses. */
export function describeException(error: RException): string {
  try {
    const frames = error.places.map(([file, line, label]) => `${file}:${line}:in '${label}'`);
    const message = textOf(sendNow(error, 'message')).slice(0, MAX_MESSAGE);
    return [`${message} (${realClassOf(error).name})`, ...frames].join(', from ');
  } catch {
    return 'an exception that cannot be described';
  }
}
