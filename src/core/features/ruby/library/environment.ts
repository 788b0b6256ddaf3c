// ENV, which compiled handlers may read and not change.
import { fromOctets, toOctets } from '../../../system/octets.js';
import { RObject, OBJECT, singletonClass } from '../objects/classes.js';
import { ARGUMENT_ERROR, KEY_ERROR, raise } from '../objects/exceptions.js';
import { frozenString } from '../objects/hash.js';
import { method, methodsOf } from '../objects/methods.js';
import { RString, type Value } from '../objects/values.js';
import { toText } from './convert.js';
import type { LibraryPart } from './part.js';

const ENV = new RObject(singletonClass('ENV', OBJECT));

function variable(given: Value): RString | null {
  const name = fromOctets(toText(given));
  if (name.includes('\0')) raise(ARGUMENT_ERROR, 'bad environment variable name: contains null byte');
  return Object.hasOwn(process.env, name) ? frozenString(toOctets(process.env[name] as string)) : null;
}

export default {
  methods: [
    methodsOf<Value>(ENV.rubyClass, {
      '[]': method(1, (_self, [name]) => variable(name)),
      'key? has_key? include? member?': method(1, (_self, [name]) => variable(name) !== null),
      'fetch': {
        ...method<Value>([1, 2], (_self, [name, fallback], block) => {
          const value = variable(name);
          if (value !== null) return value;
          if (block !== null) return block.call([name]);
          return fallback !== undefined ? fallback : raise(KEY_ERROR, `key not found: "${toText(name)}"`);
        }),
        block: 'optional',
      },
      'to_s': method(0, () => new RString('ENV')),
    }),
  ],
  constants: { ENV },
} satisfies LibraryPart;
