// How the library declares a method. A declaration serves twice: the worker runs it, and the compiler reads it to decide
// whether a call is inside the subset. A call is admitted only if every class that has the name in CRuby admits it here.
import type { RClass } from './classes.js';
import { ARGUMENT_ERROR, raise } from './exceptions.js';
import type { Caller, RProc } from './proc.js';
import type { Value } from './values.js';
import { type Result, type Steps, drive } from './wait.js';

/** An optional argument that was left out is `undefined` in `args`. The method may keep or change `args`. */
export type Body<Self = Value> = (self: Self, args: Value[], block: RProc | null, caller: Caller) => Result;

/** CRuby's own count of positional arguments: exact, or the least and the most. Any other raises its ArgumentError. */
export type Arity = number | [least: number, most: number];

/** What the compiler can see of a call. */
export interface CallShape {
  /** Each positional argument: its value if it is a plain literal, and otherwise undefined. Null after a splat. */
  args: (Value | undefined)[] | null;
  /** The receiver, if it is a plain literal. */
  receiver: Value | undefined;
  hasBlock: boolean;
  /** The name of the method that is called straight away on the result, as `map` is in `each_with_index.map`. */
  followedBy: string | null;
}

export interface Traits {
  /**
   * The keywords that it understands. A call with any other goes to the VM. They arrive as a last RHash in `args`, which
   * `arity` does not count, when `caller.hasKeywords` is set. Without this list, keywords are an ordinary last argument.
   */
  keywords?: string[];
  /** False sends the handler to the VM. Use it for the forms of a call that CRuby has and this method lacks. */
  admits?(call: CallShape): boolean;
  /** It can be called only without a receiver, as Kernel's functions can. */
  isPrivate?: boolean;
  /** It may give a Wait even if its block does not wait. */
  waits?: boolean;
}

export interface Method<Self = Value> extends Traits {
  run: Body<Self>;
  least: number;
  most: number;
  /** Whether CRuby calls a block that it is given. A method that has no use for one ignores it. */
  block: 'ignored' | 'optional' | 'required';
}

/** The methods that one file gives to one class. For those of the class itself, the owner is its `rubyClass`. */
export interface MethodTable {
  owner: RClass;
  methods: Record<string, Method>;
}

/** A key may be several names with spaces between them, which are then aliases. */
export function methodsOf<Self extends Value>(owner: RClass, methods: Record<string, Method<Self>>): MethodTable {
  return { owner, methods: methods as Record<string, Method> };
}

/** A method that calls no block. */
export function method<Self>(arity: Arity, run: Body<Self>, traits?: Traits): Method<Self> {
  const [least, most] = typeof arity === 'number' ? [arity, arity] : arity;
  return { run, least, most, block: 'ignored', ...traits };
}

/**
 * A method that calls its block. It is written once, as a generator that yields each `block.call(...)`, and so serves
 * both for blocks that wait and for those that do not. `withoutBlock` runs if there is none. If that is left out, a call
 * with no block goes to the VM.
 */
export function iterator<Self>(
  arity: Arity,
  steps: (self: Self, args: Value[], block: RProc, caller: Caller) => Steps,
  { withoutBlock, ...traits }: Traits & { withoutBlock?: Body<Self> } = {},
): Method<Self> {
  const run: Body<Self> = (self, args, block, caller) => {
    if (block !== null) return drive(steps(self, args, block, caller));
    return withoutBlock ? withoutBlock(self, args, null, caller) : raise(ARGUMENT_ERROR, 'no block given');
  };
  return { ...method(arity, run, traits), block: withoutBlock ? 'optional' : 'required' };
}

export function install({ owner, methods }: MethodTable): void {
  for (const names in methods) for (const name of names.split(' ')) owner.methods.set(name, methods[names]);
}

export function wrongArgumentCount(given: number, least: number, most: number, more = ''): never {
  const expected = least === most ? least : most === Infinity ? `${least}+` : `${least}..${most}`;
  raise(ARGUMENT_ERROR, `wrong number of arguments (given ${given}, expected ${expected}${more})`);
}
