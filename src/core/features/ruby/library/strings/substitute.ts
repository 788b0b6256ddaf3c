// `sub`, `gsub` and `scan`, which go through the matches of a pattern or of a plain string.
import { charge } from '../../objects/budget.js';
import { STRING } from '../../objects/classes.js';
import { RUNTIME_ERROR, raise } from '../../objects/exceptions.js';
import { RHash } from '../../objects/hash.js';
import { type Method, methodsOf, wrongArgumentCount } from '../../objects/methods.js';
import type { Caller, RProc } from '../../objects/proc.js';
import { checkFrozen, textOf } from '../../objects/send.js';
import { RArray, RString, type Value } from '../../objects/values.js';
import type { Steps } from '../../objects/wait.js';
import type { Found } from '../../regexp/pattern.js';
import { withOptionalBlock } from '../collections/enumerable.js';
import { lookUp } from '../collections/hash.js';
import { append } from '../collections/items.js';
import { stringOrNil, toText } from '../convert.js';
import { RMatch } from '../match-data.js';
import { RRegexp, notPattern } from '../regexp.js';
import { bounded, find } from './octets.js';

function searchFor(pattern: Value, text: string, from: number): RMatch | null {
  charge(4);
  if (pattern instanceof RRegexp) return pattern.search(text, from);
  const needle = pattern instanceof RString ? pattern.text : notPattern(pattern);
  const index = find(text, needle, from);
  return index < 0 ? null : new RMatch(null, text, Object.assign([needle], { index }) as Found, from);
}

/** After an empty match the search moves on by a byte. */
function searchAfter(pattern: Value, match: RMatch): RMatch | null {
  const from = match.found[0] === '' ? match.end + 1 : match.end;
  return from > match.text.length ? null : searchFor(pattern, match.text, from);
}

/** Fills in `\1`, `\k<name>` and their like. */
function expand(template: string, match: RMatch): string {
  let result = '';
  let start = 0;
  for (let at; (at = template.indexOf('\\', start)) >= 0 && at + 1 < template.length;) {
    charge(1);
    result += template.slice(start, at);
    start = at + 2;
    if (template.startsWith('k<', at + 1)) {
      start = template.indexOf('>', at) + 1 || raise(RUNTIME_ERROR, 'invalid group name reference format');
      result = bounded(result + (match.found[match.named(template.slice(at + 3, start - 1))] ?? ''));
    } else result = bounded(result + reference(template[at + 1], match));
  }
  return result + template.slice(start);
}

function reference(mark: string, { found, text, end, names }: RMatch): string {
  if (mark === '0' || mark === '&') return found[0];
  if (mark >= '1' && mark <= '9') return names.size > 0 ? '' : (found[Number(mark)] ?? '');
  if (mark === '+') return found.findLast((group, i) => i > 0 && group !== undefined) ?? '';
  if (mark === '`') return text.slice(0, found.index);
  return mark === "'" ? text.slice(end) : mark === '\\' ? mark : `\\${mark}`;
}

function checkUnchanged(self: RString, match: RMatch): void {
  if (self.text.length !== match.text.length) raise(RUNTIME_ERROR, 'string modified');
}

function substituting(isGlobal: boolean, inPlace: boolean): Method<RString> {
  function* steps(self: RString, args: Value[], block: RProc | null, caller: Caller): Steps {
    if (inPlace && isGlobal) checkFrozen(self);
    if (args.length > 2 || args.length < (block === null ? 2 : 1))
      wrongArgumentCount(args.length, block === null && !isGlobal ? 2 : 1, 2);
    const [[pattern, replacement], { text }] = [args, self];
    const template = replacement === undefined || replacement instanceof RHash ? null : toText(replacement);
    if (!(pattern instanceof RRegexp || pattern instanceof RString)) notPattern(pattern);
    if (inPlace) checkFrozen(self);
    let result = '';
    let last: RMatch | null = null;
    for (
      let match = searchFor(pattern, text, 0);
      match !== null;
      match = isGlobal ? searchAfter(pattern, match) : null
    ) {
      caller.setMatch(match);
      let piece: string;
      if (template !== null) piece = expand(template, match);
      else if (replacement instanceof RHash) piece = textOf(lookUp(replacement, match.group(0)));
      else piece = textOf(yield (block as RProc).call([match.group(0)]));
      checkUnchanged(self, match);
      result = bounded(result + text.slice(last?.end ?? 0, match.found.index) + piece);
      last = match;
    }
    if (isGlobal || last === null) caller.setMatch(last);
    if (last === null) return inPlace ? null : new RString(text);
    result += text.slice(last.end);
    return inPlace ? self.replace(result) : new RString(result);
  }
  // With neither a replacement nor a block, `gsub` gives an Enumerator.
  return { ...withOptionalBlock([0, Infinity], steps), admits: ({ args, hasBlock }) => hasBlock || args?.length === 2 };
}

export const substituteMethods = methodsOf<RString>(STRING, {
  'sub': substituting(false, false),
  'sub!': substituting(false, true),
  'gsub': substituting(true, false),
  'gsub!': substituting(true, true),
  'scan': withOptionalBlock([1, 1], function* (self, [pattern], block, caller) {
    const results: Value[] = [];
    let last: RMatch | null = null;
    for (let match = searchFor(pattern, self.text, 0); match !== null; match = searchAfter(pattern, match)) {
      caller.setMatch((last = match));
      const result = match.found.length === 1 ? match.group(0) : new RArray(match.found.slice(1).map(stringOrNil));
      if (block === null) append(results, result);
      else yield block.call([result]);
      checkUnchanged(self, match);
    }
    caller.setMatch(last);
    return block === null ? new RArray(results) : self;
  }),
});
