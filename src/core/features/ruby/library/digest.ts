// Digest::MD5, the SHA family, and mruby's Digest::HMAC.
import { type Hash, createHash } from 'node:crypto';
import { charge } from '../objects/budget.js';
import { OBJECT, type RClass, RObject, newClass, newModule } from '../objects/classes.js';
import { ARGUMENT_ERROR, raise } from '../objects/exceptions.js';
import { type Method, method, methodsOf } from '../objects/methods.js';
import { send } from '../objects/send.js';
import { RString, type Value } from '../objects/values.js';
import { atMost, toText } from './convert.js';
import type { LibraryPart } from './part.js';
import { scanned } from './strings/octets.js';

type Spelling = 'latin1' | 'hex' | 'base64';

const BASE = newClass('Digest::Base');
const HMAC = newClass('H2O::Hmac', OBJECT);
const ALGORITHMS = ['MD5', 'SHA1', 'SHA256', 'SHA384', 'SHA512'].map((name) => newClass(`Digest::${name}`, BASE));

class RDigest extends RObject {
  state: Hash;

  constructor(rubyClass: RClass) {
    super(rubyClass);
    this.state = this.fresh();
  }

  get blockLength(): number {
    return /384|512/.test(this.rubyClass.name) ? 128 : 64;
  }

  fresh(): Hash {
    charge(32);
    return createHash(this.rubyClass.name.slice('Digest::'.length));
  }

  update(text: string): this {
    this.state.update(scanned(text), 'latin1');
    return this;
  }

  /** More can be added afterwards. */
  result(spelling: Spelling): string {
    charge(32);
    return this.state.copy().digest().toString(spelling);
  }

  copy(): RDigest {
    return Object.assign(new RDigest(this.rubyClass), { state: this.state.copy() });
  }
}

/** RFC 2104. */
class RHmac extends RObject {
  constructor(
    readonly inner: RDigest,
    readonly outer: RDigest,
  ) {
    super(HMAC);
  }

  result(spelling: Spelling): string {
    return this.outer.copy().update(this.inner.result('latin1')).result(spelling);
  }
}

function newHmac(key: Value, algorithm: Value): RHmac {
  // The VM's HMAC is written in Ruby, and these calls give its errors for arguments of the wrong class.
  const size = send(send(algorithm, 'new', []) as Value, 'block_length', []) as number;
  const isLong = (send(key, 'bytesize', []) as number) > size;
  const begin = (): RDigest => new RDigest(algorithm as RClass);
  const block = (isLong ? begin().update(toText(key)).result('latin1') : toText(key)).padEnd(size, '\0');
  const masked = (mask: number): string =>
    block.replace(/[^]/g, (byte) => String.fromCharCode(byte.charCodeAt(0) ^ mask));
  return new RHmac(begin().update(masked(0x36)), begin().update(masked(0x5c)));
}

function spellings<Self>(declare: (spelling: Spelling) => Method<Self>): Record<string, Method<Self>> {
  return { digest: declare('latin1'), hexdigest: declare('hex'), base64digest: declare('base64') };
}

function withoutBase64<Self>(declare: (spelling: Spelling) => Method<Self>): Record<string, Method<Self>> {
  return { digest: declare('latin1'), hexdigest: declare('hex') };
}

function reset(self: RDigest): RDigest {
  self.state = self.fresh();
  return self;
}

export default {
  methods: [
    methodsOf<RClass>(BASE.rubyClass, {
      new: method(0, (self) => new RDigest(self)),
      ...spellings<RClass>((spelling) =>
        method(
          [0, 1],
          (self, [text]) => {
            if (text === undefined) raise(ARGUMENT_ERROR, 'no data given');
            return new RString(new RDigest(self).update(toText(text)).state.digest().toString(spelling));
          },
          { admits: ({ args }) => args?.length === 1 },
        ),
      ),
    }),
    methodsOf<RDigest>(BASE, {
      ...spellings<RDigest>((spelling) =>
        method(
          [0, 1],
          (self, [text]) => {
            if (text === undefined || (text === null && spelling === 'base64'))
              return new RString(self.result(spelling));
            const result = reset(self).update(toText(text)).result(spelling);
            reset(self);
            return new RString(result);
          },
          { admits: atMost(1) },
        ),
      ),
      'update <<': method(1, (self, [text]) => self.update(toText(text))),
      'reset': method(0, reset),
      'dup': method(0, (self) => self.copy()),
      'size length digest_length': method(0, (self) => self.result('latin1').length),
      'block_length': method(0, (self) => self.blockLength),
      'to_s': method(0, (self) => new RString(self.result('hex'))),
      'inspect': method(0, (self) => new RString(`#<${self.rubyClass.name}: ${self.result('hex')}>`)),
      '==': method(
        1,
        (self, [other]) =>
          self.result('hex') ===
          (other instanceof RDigest ? other.result('hex') : other instanceof RString && other.text),
      ),
    }),
    methodsOf<RClass>(HMAC.rubyClass, {
      new: method(2, (_self, [key, algorithm]) => newHmac(key, algorithm)),
      ...withoutBase64<RClass>((spelling) =>
        method(3, (_self, [text, key, algorithm]) => {
          const hmac = newHmac(key, algorithm);
          hmac.inner.update(toText(text));
          return new RString(hmac.result(spelling));
        }),
      ),
    }),
    methodsOf<RHmac>(HMAC, {
      ...withoutBase64<RHmac>((spelling) => method(0, (self) => new RString(self.result(spelling)))),
      'update <<': method(1, (self, [text]) => {
        self.inner.update(toText(text));
        return self;
      }),
      'dup': method(0, (self) => new RHmac(self.inner.copy(), self.outer)),
      'block_length': method(0, (self) => self.inner.blockLength),
      'digest_length': method(0, (self) => self.inner.result('latin1').length),
    }),
  ],
  constants: {
    'Digest': newModule('Digest'),
    'Digest::HMAC': HMAC,
    ...Object.fromEntries(ALGORITHMS.map((algorithm) => [algorithm.name, algorithm])),
  },
} satisfies LibraryPart;
