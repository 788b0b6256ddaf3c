// The one list of what the library gives to compiled handlers.
import type { MethodTable } from '../objects/methods.js';
import { RFloat, type Value } from '../objects/values.js';
import { EXTENDED, IGNORE_CASE, MULTILINE } from '../regexp/tree.js';
import { arrayChanges } from './collections/array-changes.js';
import { arrayClassMethods, arrayMethods } from './collections/array.js';
import { enumerableMethods } from './collections/enumerable.js';
import { enumeratorMethods } from './collections/enumerator.js';
import { hashChanges } from './collections/hash-changes.js';
import { hashClassMethods, hashMethods } from './collections/hash.js';
import { reductionMethods } from './collections/reductions.js';
import { sortMethods } from './collections/sort.js';
import { comparableMethods, objectOrder } from './compare.js';
import { conversionFunctions } from './conversions.js';
import { MATCH_DATA, matchMethods } from './match-data.js';
import { nilAndBooleanMethods } from './nil-and-booleans.js';
import { integerMethods } from './numbers/integer.js';
import { floatMethods, numericMethods } from './numbers/numeric.js';
import { rangeMethods } from './range.js';
import { REGEXP, regexpMethods } from './regexp.js';
import { editMethods } from './strings/edits.js';
import { searchMethods } from './strings/search.js';
import { sliceMethods } from './strings/slices.js';
import { splitMethods } from './strings/split.js';
import { stringClassMethods, stringMethods } from './strings/string.js';
import { substituteMethods } from './strings/substitute.js';
import { symbolMethods } from './strings/symbol.js';
import type { LibraryPart } from './part.js';

const CORE_METHODS: MethodTable[] = [
  objectOrder,
  comparableMethods,
  conversionFunctions,
  ...nilAndBooleanMethods,
  numericMethods,
  integerMethods,
  floatMethods,
  stringMethods,
  stringClassMethods,
  searchMethods,
  sliceMethods,
  splitMethods,
  editMethods,
  substituteMethods,
  symbolMethods,
  enumerableMethods,
  reductionMethods,
  enumeratorMethods,
  ...sortMethods,
  arrayMethods,
  arrayChanges,
  arrayClassMethods,
  hashMethods,
  hashChanges,
  hashClassMethods,
  rangeMethods,
  ...regexpMethods,
  matchMethods,
];

/** The constants that the library adds, by their full names. */
const CORE_CONSTANTS: Record<string, Value> = {
  'Regexp': REGEXP,
  'Regexp::IGNORECASE': IGNORE_CASE,
  'Regexp::EXTENDED': EXTENDED,
  'Regexp::MULTILINE': MULTILINE,
  'MatchData': MATCH_DATA,
  'Float::INFINITY': new RFloat(Infinity),
  'Float::NAN': new RFloat(NaN),
  'Float::EPSILON': new RFloat(Number.EPSILON),
  'Float::MAX': new RFloat(Number.MAX_VALUE),
};

/** The names that `require` accepts. */
export const CORE_FEATURES: string[] = ['json', 'time', 'digest', 'digest/md5', 'digest/sha1', 'digest/sha2'];

/** The parts that few handlers use, each with the words that a handler cannot use it without. */
const RARE_PARTS: [words: RegExp, load: () => Promise<{ default: LibraryPart }>][] = [
  [/JSON|to_json/, () => import('./json/json.js')],
  [/Digest/, () => import('./digest.js')],
  [/Time|mtime/, () => import('./time/time.js')],
  [/pack/, () => import('./pack/pack.js')],
  [/File|Dir|Errno|SystemCallError/, () => import('./files/file.js')],
  [/ENV/, () => import('./environment.js')],
  [/rand|sample|shuffle/, () => import('./random.js')],
];

/** Gives the everyday parts, and the rare ones that `source` names. With null it gives them all. */
export async function loadLibrary(source: string | null): Promise<LibraryPart> {
  const wanted = RARE_PARTS.filter(([words]) => source === null || words.test(source));
  const parts = (await Promise.all(wanted.map(([, load]) => load()))).map((module) => module.default);
  return {
    methods: [...CORE_METHODS, ...parts.flatMap((part) => part.methods)],
    constants: Object.assign({}, CORE_CONSTANTS, ...parts.map((part) => part.constants)),
  };
}
