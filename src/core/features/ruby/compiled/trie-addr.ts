// `TrieAddr`: a set of IPv4 and IPv6 address blocks.
import { AddressSet, parseBlock } from '../../../net/cidr.js';
import { charge } from '../objects/budget.js';
import { RObject, newClass } from '../objects/classes.js';
import { ARGUMENT_ERROR, raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import { inspect, send, textOf } from '../objects/send.js';
import { RArray, RString, type Value } from '../objects/values.js';
import { spread } from './operations.js';

export const TRIE_ADDR = newClass('TrieAddr');
TRIE_ADDR.allocate = (rubyClass) => new TrieAddr(rubyClass);

/** What parsing one block costs, in units of work. */
const BLOCK_COST = 20;

class TrieAddr extends RObject {
  /** A copy made by `dup` shares this, as it shares its table in the VM. `set` is made again after a change. */
  readonly state: { blocks: Set<string>; set: AddressSet | null } = { blocks: new Set(), set: null };
}

export const trieAddrMethods = methodsOf<TrieAddr>(TRIE_ADDR, {
  'add': method(1, (self, [given]) => {
    const listed: Value[] = [];
    spread(listed, given);
    for (const block of (send(new RArray(listed), 'flatten', []) as RArray).items) {
      charge(BLOCK_COST);
      const text = textOf(block);
      if (parseBlock(text) === null)
        raise(ARGUMENT_ERROR, `${inspect(block)} is not an IP address or a block such as 10.0.0.0/8`);
      self.state.blocks.add(text);
      self.state.set = null;
    }
    return self;
  }),
  'match?': method(1, ({ state }, [address]) => {
    if (state.set === null) charge(BLOCK_COST * state.blocks.size);
    return address instanceof RString && (state.set ??= new AddressSet(state.blocks)).has(address.text);
  }),
});
