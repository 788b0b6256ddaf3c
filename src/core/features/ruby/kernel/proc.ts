// What procs and lambdas can do.
import { PROC } from '../objects/classes.js';
import { ARGUMENT_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import { type Caller, RProc } from '../objects/proc.js';
import { defaultText, send } from '../objects/send.js';
import { RString, type Value } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';
import { respondsTo } from './object.js';

export const procMethods = methodsOf<RProc>(PROC, {
  'call yield [] ===': method([0, Infinity], (self, args, block, caller) => self.body(args, block, caller)),
  '>>': method(1, (self, [next]) => compose(self, next, self.isLambda)),
  '<<': method(1, (self, [first]) => compose(first, self, !(first instanceof RProc) || first.isLambda)),
  'arity': method(0, (self) => self.arity),
  'lambda?': method(0, (self) => self.isLambda),
  'to_proc': method(0, (self) => self),
  'to_s inspect': method(
    0,
    (self) => new RString(`${defaultText(self).slice(0, -1)}${self.isLambda ? ' (lambda)' : ''}>`),
  ),
});

function compose(first: Value, second: Value, isLambda: boolean): RProc {
  if (!respondsTo(first, 'call') || !respondsTo(second, 'call')) raise(TYPE_ERROR, 'callable object is expected');
  function* run(args: Value[], block: RProc | null, caller: Caller): Steps {
    return yield send(second, 'call', [yield send(first, 'call', args, block, caller)]);
  }
  return new RProc((args, block, caller) => drive(run(args, block, caller)), -1, isLambda);
}

/** The block for `&:name`. */
export function procOfSymbol(name: string): RProc {
  return new RProc(
    (args, block, caller) =>
      args.length === 0
        ? raise(ARGUMENT_ERROR, 'no receiver given')
        : send(args[0], name, args.slice(1), block, caller),
    -2,
    true,
  );
}
