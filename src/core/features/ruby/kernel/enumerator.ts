// `Enumerator.new { |out| out << ... }`, the usual way to write a streamed body. It has `each` and none of Enumerable, so
// a handler that might call any of that on it goes to the VM.
import { RObject, newClass } from '../objects/classes.js';
import { iterator, method, methodsOf } from '../objects/methods.js';
import type { RProc } from '../objects/proc.js';
import { RString, type Value } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';

export const ENUMERATOR = newClass('Enumerator');
const YIELDER = newClass('Enumerator::Yielder');

/** An Enumerator holds the block that makes its items, and a Yielder the block that takes them. */
class BlockHolder extends RObject {
  block!: RProc;
}

export const enumeratorTables = [
  methodsOf<Value>(ENUMERATOR.rubyClass, {
    new: {
      ...method(0, (_self, _args, block) => Object.assign(new BlockHolder(ENUMERATOR), { block })),
      block: 'required',
    },
  }),
  methodsOf<BlockHolder>(ENUMERATOR, {
    each: iterator(
      0,
      function* (self, _args, block) {
        return yield self.block.call([Object.assign(new BlockHolder(YIELDER), { block })]);
      },
      { waits: true },
    ),
    inspect: method(0, () => new RString('#<Enumerator: #<Enumerator::Generator>:each>')),
  }),
  methodsOf<BlockHolder>(YIELDER, {
    '<<': method(1, (self, args) => drive(give(self, args)), { waits: true }),
    'yield': method([0, Infinity], (self, args) => self.block.call(args), { waits: true }),
  }),
];

function* give(yielder: BlockHolder, args: Value[]): Steps {
  yield yielder.block.call(args);
  return yielder;
}
