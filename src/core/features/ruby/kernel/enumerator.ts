// `Enumerator.new { |out| out << ... }`, the usual way to write a streamed body. It has `each` and none of Enumerable, so
// a handler that might call any of that on it goes to the VM.
import { RObject, newClass } from '../objects/classes.js';
import { iterator, method, methodsOf } from '../objects/methods.js';
import { RProc } from '../objects/proc.js';
import { send } from '../objects/send.js';
import { RString, type Value } from '../objects/values.js';
import { type Steps, drive } from '../objects/wait.js';

export const ENUMERATOR = newClass('Enumerator');
const CHAIN = newClass('Enumerator::Chain', ENUMERATOR);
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
    'each': iterator(
      0,
      function* (self, _args, block) {
        return yield self.block.call([Object.assign(new BlockHolder(YIELDER), { block })]);
      },
      { waits: true },
    ),
    '+': method(1, (self, [other]) => chain(self, other)),
    'inspect': method(0, () => new RString('#<Enumerator: #<Enumerator::Generator>:each>')),
  }),
  methodsOf<BlockHolder>(YIELDER, {
    '<<': method(1, (self, args) => drive(give(self, args)), { waits: true }),
    'yield': method([0, Infinity], (self, args) => self.block.call(args), { waits: true }),
  }),
];

function chain(first: Value, second: Value): BlockHolder {
  function* run(yielder: BlockHolder): Steps {
    for (const each of [first, second]) yield send(each, 'each', [], yielder.block);
    return null;
  }
  const block = new RProc(([yielder]) => drive(run(yielder as BlockHolder)), 1, false);
  return Object.assign(new BlockHolder(CHAIN), { block });
}

function* give(yielder: BlockHolder, args: Value[]): Steps {
  yield yielder.block.call(args);
  return yielder;
}
