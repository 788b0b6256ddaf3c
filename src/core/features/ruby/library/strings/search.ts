// The methods of String that look for something in it.
import { STRING } from '../../objects/classes.js';
import { TYPE_ERROR, raise } from '../../objects/exceptions.js';
import { method, methodsOf } from '../../objects/methods.js';
import type { Caller } from '../../objects/proc.js';
import { send } from '../../objects/send.js';
import { RArray, RString, type Value } from '../../objects/values.js';
import { stringOf, toLong, toText } from '../convert.js';
import { RRegexp, indexIn, matchAt, matchesAt, matching, notPattern, noted, toRegexp } from '../regexp.js';
import { find, findLast, scanned } from './octets.js';

function startsWith(text: string, prefixes: Value[], caller: Caller): boolean {
  for (const prefix of prefixes) {
    if (
      prefix instanceof RRegexp
        ? noted(prefix.searchBetween(text, 0, 0), caller)
        : text.startsWith(scanned(toText(prefix)))
    )
      return true;
  }
  return false;
}

/** Where the first or the last occurrence starts and how long it is; a start of -1 if there is none. */
function locate(text: string, wanted: Value, from: number, backwards: boolean, caller: Caller): [number, number] {
  if (wanted instanceof RRegexp) {
    const isInside = from >= 0 && from <= text.length;
    const match = !isInside ? null : backwards ? wanted.searchBetween(text, from, 0) : wanted.search(text, from);
    caller.setMatch(match);
    return match === null ? [-1, 0] : [match.found.index, match.found[0].length];
  }
  if (from < 0 || from > text.length) return [-1, 0];
  const needle = toText(wanted);
  return [(backwards ? findLast : find)(text, needle, from), needle.length];
}

function indexOf(text: string, [wanted, position]: Value[], backwards: boolean, caller: Caller): Value {
  const at = position === undefined ? (backwards ? text.length : 0) : toLong(position);
  const from = at < 0 ? at + text.length : backwards ? Math.min(at, text.length) : at;
  const [start] = locate(text, wanted, from, backwards, caller);
  return start < 0 ? null : start;
}

function partition(text: string, separator: Value, backwards: boolean, caller: Caller): RArray {
  if (!(separator instanceof RString || separator instanceof RRegexp)) notPattern(separator);
  const [found, length] = locate(text, separator, backwards ? text.length : 0, backwards, caller);
  const start = found >= 0 ? found : backwards ? 0 : text.length;
  const end = found >= 0 ? found + length : start;
  return new RArray([text.slice(0, start), text.slice(start, end), text.slice(end)].map(stringOf));
}

export const searchMethods = methodsOf<RString>(STRING, {
  'start_with?': method([0, Infinity], (self, prefixes, _block, caller) => startsWith(self.text, prefixes, caller)),
  'end_with?': method([0, Infinity], (self, suffixes) => {
    for (const suffix of suffixes) if (self.text.endsWith(scanned(toText(suffix)))) return true;
    return false;
  }),
  'include?': method(1, (self, [needle]) => find(self.text, toText(needle), 0) >= 0),
  'index byteindex': method([1, 2], (self, args, _block, caller) => indexOf(self.text, args, false, caller)),
  'rindex': method([1, 2], (self, args, _block, caller) => indexOf(self.text, args, true, caller)),
  'partition': method(1, (self, [separator], _block, caller) => partition(self.text, separator, false, caller)),
  'rpartition': method(1, (self, [separator], _block, caller) => partition(self.text, separator, true, caller)),
  '=~': method(1, (self, [other], _block, caller) => {
    if (other instanceof RRegexp) return indexIn(other, self, caller);
    return other instanceof RString ? raise(TYPE_ERROR, 'type mismatch: String given') : send(other, '=~', [self]);
  }),
  'match': matching((self, [pattern, at = 0], block, caller) => matchAt(toRegexp(pattern), self, at, block, caller)),
  'match?': method([1, 2], (self, [pattern, at = 0]) => matchesAt(toRegexp(pattern), self, at)),
});
