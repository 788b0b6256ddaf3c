// The methods that change a Hash.
import { HASH } from '../../objects/classes.js';
import { RUNTIME_ERROR, raise } from '../../objects/exceptions.js';
import type { RHash } from '../../objects/hash.js';
import { type Method, method, methodsOf } from '../../objects/methods.js';
import { checkFrozen } from '../../objects/send.js';
import { toHash } from '../convert.js';
import { withOptionalBlock } from './enumerable.js';
import { indexable } from './enumerator.js';
import { keepIf, mergeInto, transformValues, withDefaultOf } from './hash.js';
import { entriesOf, pairOf } from './items.js';

function writable(hash: RHash): RHash {
  checkFrozen(hash);
  return hash;
}

function keeping(wanted: boolean, nilIfSame: boolean): Method<RHash> {
  return indexable(0, function* (self, _args, block) {
    const { size } = writable(self);
    yield* keepIf(self, wanted, block);
    return nilIfSame && self.size === size ? null : self;
  });
}

export const hashChanges = methodsOf<RHash>(HASH, {
  '[]= store': method(2, (self, [key, value]) => {
    writable(self).set(key, value);
    return value;
  }),
  'delete': {
    ...method<RHash>(1, (self, [key], block) => {
      const value = writable(self).delete(key);
      return value !== undefined ? value : block && block.call([key]);
    }),
    block: 'optional',
  },
  'shift': method(0, (self) => {
    const [first] = writable(self).entries();
    if (first === undefined) return null;
    self.delete(first.key);
    return pairOf(first);
  }),
  'clear': method(0, (self) => {
    writable(self).clear();
    return self;
  }),
  'merge! update': withOptionalBlock([0, Infinity], (self, others, block) => mergeInto(writable(self), others, block)),
  'replace': method(1, (self, [given]) => {
    checkFrozen(self);
    const other = toHash(given);
    if (other === self) return self;
    if (self.iterating > 0) raise(RUNTIME_ERROR, "can't replace hash during iteration");
    self.clear();
    for (const { key, value } of entriesOf(other)) self.set(key, value);
    return withDefaultOf(other, self);
  }),
  'default=': method(1, (self, [value]) => {
    Object.assign(writable(self), { defaultValue: value, defaultProc: null });
    return value;
  }),
  'compact!': method(0, (self) => {
    const { size } = writable(self);
    for (const { key, value } of entriesOf(self)) if (value === null) self.delete(key);
    return self.size === size ? null : self;
  }),
  'transform_values!': indexable(0, (self, _args, block) => transformValues(writable(self), block)),
  'select! filter!': keeping(true, true),
  'keep_if': keeping(true, false),
  'reject!': keeping(false, true),
  'delete_if': keeping(false, false),
});
