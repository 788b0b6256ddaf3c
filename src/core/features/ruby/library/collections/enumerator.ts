// An Enumerator exists here only as a link in a chain, such as `each_with_index.map` or `map.with_index`. A call that
// would let one be kept in a variable goes to the VM.
import { ENUMERABLE, OBJECT, RObject, newClass } from '../../objects/classes.js';
import { type Arity, type Method, type Traits, iterator, method, methodsOf } from '../../objects/methods.js';
import { type Caller, RProc } from '../../objects/proc.js';
import { RArray, type Value } from '../../objects/values.js';
import type { Result, Steps } from '../../objects/wait.js';
import { toInteger } from '../convert.js';
import { add } from '../numbers/arithmetic.js';

const ENUMERATOR = newClass('Enumerator', OBJECT, ENUMERABLE);

/** The methods that may follow a method which only produces values. */
const CONSUMERS = new Set(
  `map collect flat_map filter_map select filter reject find detect find_index to_a to_h first take count sum inject
  reduce all? any? none? min max min_by max_by sort_by group_by partition with_index include?`.split(/\s+/),
);

export class REnumerator extends RObject {
  constructor(
    /** Makes the call that was left without a block. */
    readonly resume: (block: RProc) => Result,
    readonly produce: () => Iterable<Value>,
    /** Whether each item is a pair that stands for two arguments of a block. */
    readonly spreads: boolean,
  ) {
    super(ENUMERATOR);
  }
}

/** A method that gives each of some values to its block, and then returns its receiver. */
export function producer<Self extends Value>(
  arity: Arity,
  produce: (self: Self, args: Value[]) => Iterable<Value>,
  { spreads = false, admits, ...traits }: Traits & { spreads?: boolean } = {},
): Method<Self> {
  const declared: Method<Self> = iterator<Self>(
    arity,
    function* (self, args, block) {
      for (const item of produce(self, args)) yield block.call(spreads ? (item as RArray).items : [item]);
      return self;
    },
    {
      ...traits,
      admits: (call) => (call.hasBlock || CONSUMERS.has(call.followedBy ?? '')) && (admits?.(call) ?? true),
      withoutBlock: (self, args, _block, caller) =>
        new REnumerator(
          (block) => declared.run(self, args, block, caller),
          () => produce(self, args),
          spreads,
        ),
    },
  );
  return declared;
}

/** A method that uses what its block gives. Without a block, only `with_index` may follow it. */
export function indexable<Self extends Value>(
  arity: Arity,
  steps: (self: Self, args: Value[], block: RProc, caller: Caller) => Steps,
): Method<Self> {
  const declared: Method<Self> = iterator<Self>(arity, steps, {
    admits: ({ hasBlock, followedBy }) => hasBlock || followedBy === 'with_index',
    withoutBlock: (self, args, _block, caller) =>
      new REnumerator(
        (block) => declared.run(self, args, block, caller),
        () => [],
        false,
      ),
  });
  return declared;
}

export const enumeratorMethods = methodsOf<REnumerator>(ENUMERATOR, {
  with_index: {
    ...method<REnumerator>([0, 1], (self, [offset = null], block) => {
      let next: Value = offset === null ? 0 : toInteger(offset);
      const numbered = (values: Value[]): Result => {
        const index = next;
        next = add(1, index);
        return (block as RProc).call([values.length === 1 ? values[0] : new RArray(values), index]);
      };
      return self.resume(new RProc(numbered, -1, false));
    }),
    block: 'required',
  },
});
