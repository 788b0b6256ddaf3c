// The module JSON, and `to_json`.
import { KERNEL, newModule } from '../../objects/classes.js';
import type { RHash } from '../../objects/hash.js';
import { type Method, method, methodsOf } from '../../objects/methods.js';
import { RString, type Value, isTruthy } from '../../objects/values.js';
import { atMost, toText } from '../convert.js';
import type { LibraryPart } from '../part.js';
import { GENERATOR_ERROR, JSON_ERROR, NESTING_ERROR, PARSER_ERROR } from './errors.js';
import { generateJson } from './generate.js';
import { parseJson } from './parse.js';

const JSON_MODULE = newModule('JSON');

function generating(isPretty: boolean): Method {
  return method(1, (_self, [value]) => new RString(generateJson(value, isPretty)), {
    admits: ({ args }) => args?.length === 1,
  });
}

export default {
  methods: [
    methodsOf<Value>(JSON_MODULE.rubyClass, {
      'parse': method(
        1,
        (_self, [text, options]) =>
          parseJson(toText(text), isTruthy((options as RHash | undefined)?.get('symbolize_names'))),
        { keywords: ['symbolize_names'], admits: ({ args }) => args?.length === 1 },
      ),
      'generate dump stringify': generating(false),
      'pretty_generate': generating(true),
    }),
    methodsOf<Value>(KERNEL, {
      to_json: method(0, (self) => new RString(generateJson(self, false)), { admits: atMost(0) }),
    }),
  ],
  constants: {
    JSON: JSON_MODULE,
    ...Object.fromEntries([JSON_ERROR, PARSER_ERROR, NESTING_ERROR, GENERATOR_ERROR].map((each) => [each.name, each])),
  },
} satisfies LibraryPart;
