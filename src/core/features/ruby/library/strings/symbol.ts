// The methods of Symbol. Most are those of the String with the same name.
import { SYMBOL } from '../../objects/classes.js';
import { frozenString } from '../../objects/hash.js';
import { type Method, type MethodTable, method, methodsOf } from '../../objects/methods.js';
import { RString, type Value } from '../../objects/values.js';
import { compareTexts } from '../compare.js';
import { editMethods } from './edits.js';
import { lowerCase, quoted, scanned } from './octets.js';
import { searchMethods } from './search.js';
import { sliceMethods } from './slices.js';

/** The names that need no quotes: identifiers, variables and operators. */
const PLAIN =
  /^(?:[A-Za-z_]\w*[?!=]?|(?:@@?|\$)[A-Za-z_]\w*|\$(?:[~*$?!@/\\;,.=:<>"&`'+0]|[1-9]\d*|-\w)|\[\]=?|[+-]@?|\*\*?|[/%&|^~`]|<=>|<[<=]?|>[>=]?|===?|=~|![=~]?)$/;

function borrowed(table: MethodTable, keys: string[], givesSymbol: boolean): Record<string, Method<string>> {
  const adapt = (original: Method): Method<string> => ({
    ...original,
    run(self, args, block, caller) {
      const result = original.run(new RString(self), args, block, caller);
      return givesSymbol ? (result as RString).text : result;
    },
  });
  return Object.fromEntries(keys.map((key) => [key, adapt(table.methods[key])]));
}

function caseOrder(self: string, other: Value): number | null {
  return typeof other === 'string' ? compareTexts(lowerCase(self), lowerCase(other)) : null;
}

export const symbolMethods = methodsOf<string>(SYMBOL, {
  ...borrowed(searchMethods, ['start_with?', 'end_with?', '=~', 'match', 'match?'], false),
  ...borrowed(sliceMethods, ['[] slice'], false),
  ...borrowed(editMethods, ['downcase', 'upcase', 'capitalize', 'swapcase', 'succ next'], true),
  '== ===': method(1, (self, [other]) => self === other),
  '<=>': method(1, (self, [other]) => (typeof other === 'string' ? compareTexts(self, other) : null)),
  'casecmp': method(1, (self, [other]) => caseOrder(self, other)),
  'casecmp?': method(1, (self, [other]) => (typeof other === 'string' ? caseOrder(self, other) === 0 : null)),
  'size length': method(0, (self) => self.length),
  'empty?': method(0, (self) => self === ''),
  'to_s': method(0, (self) => new RString(self)),
  'name': method(0, frozenString),
  'to_sym intern': method(0, (self) => self),
  'inspect': method(0, (self) => new RString(`:${PLAIN.test(scanned(self)) ? self : quoted(self)}`)),
});
