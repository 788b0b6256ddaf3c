// The class Regexp. The patterns themselves are parsed and matched in ../regexp/.
import { Memo } from '../../../system/memo.js';
import { charge } from '../objects/budget.js';
import { RObject, newClass } from '../objects/classes.js';
import { REGEXP_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { RHash } from '../objects/hash.js';
import { type CallShape, type Method, method, methodsOf } from '../objects/methods.js';
import type { Caller, RProc } from '../objects/proc.js';
import { send } from '../objects/send.js';
import { RArray, RString, type Value, isTruthy } from '../objects/values.js';
import type { Result } from '../objects/wait.js';
import { Pattern } from '../regexp/pattern.js';
import { EXTENDED, IGNORE_CASE, MULTILINE, PatternError } from '../regexp/tree.js';
import { atMost, kindOf, stringOf, toLong, toText } from './convert.js';
import { RMatch } from './match-data.js';
import { hexEscape, joined, replaceBytes } from './strings/octets.js';

export const REGEXP = newClass('Regexp');

const LETTERS: Record<string, number> = { m: MULTILINE, i: IGNORE_CASE, x: EXTENDED };
const SPACES: Record<string, string> = { '\t': 't', '\n': 'n', '\v': 'v', '\f': 'f', '\r': 'r' };
/** Interpolated patterns are mostly the same from one request to the next. */
const recent = new Memo<Pattern>(128, 512);
const LARGEST_KEPT = 4096;

export class RRegexp extends RObject {
  readonly pattern: Pattern;

  constructor(
    readonly source: string,
    readonly options: number,
  ) {
    super(REGEXP);
    this.pattern = recent.get(`${options}${source}`) ?? compile(source, options);
  }

  /** The first match from `from` on. */
  search(text: string, from: number): RMatch | null {
    const found = this.pattern.find(text, from);
    return found && new RMatch(this.pattern, text, found, from);
  }

  /** Tries each start from `from` to `to`, which may run backwards. */
  searchBetween(text: string, from: number, to: number): RMatch | null {
    const found = this.pattern.findBetween(text, from, to);
    return found && new RMatch(this.pattern, text, found, from);
  }

  identity(): string {
    return this.pattern.key;
  }
}

function compile(source: string, options: number): Pattern {
  charge(16 * source.length);
  try {
    const pattern = new Pattern(source, options);
    charge(pattern.size);
    return pattern.size <= LARGEST_KEPT ? recent.remember(pattern.key, pattern) : pattern;
  } catch (error) {
    if (error instanceof PatternError) raise(REGEXP_ERROR, `${error.message}: ${literalOf(source, options)}`);
    throw error;
  }
}

/** Makes the value of a literal. `flags` has some of the letters i, m and x. */
export function regexpOf(source: string, flags: string): RRegexp {
  const regexp = new RRegexp(source, optionsOf(flags));
  regexp.frozen = true;
  return regexp;
}

export function canCompilePattern(source: string, flags: string): boolean {
  try {
    new Pattern(source, optionsOf(flags));
    return /^[imx]*$/.test(flags);
  } catch (error) {
    if (error instanceof PatternError) return false;
    throw error;
  }
}

/** `$1`, `$&` or a named group of the match in `$~`. */
export function groupOf(match: Value, group: number | string): Value {
  return match instanceof RMatch ? match.group(match.numberOf(group)) : null;
}

/** Sets the caller's `$~`, and gives the match back. */
export function noted(match: RMatch | null, caller: Caller): RMatch | null {
  caller.setMatch(match);
  return match;
}

/** For `match` and `match?`, which take a String for a pattern. */
export function toRegexp(value: Value): RRegexp {
  return value instanceof RRegexp ? value : value instanceof RString ? new RRegexp(value.text, 0) : notPattern(value);
}

export function notPattern(value: Value): never {
  raise(TYPE_ERROR, `wrong argument type ${kindOf(value)} (expected Regexp)`);
}

function subjectOf(value: Value): string {
  return typeof value === 'string' ? value : toText(value);
}

export function matchAt(regexp: RRegexp, subject: Value, position: Value, block: RProc | null, caller: Caller): Result {
  const at = toLong(position);
  if (subject === null) return noted(null, caller);
  const text = subjectOf(subject);
  const from = at < 0 ? at + text.length : Math.min(at, text.length);
  if (from < 0) return null;
  const match = noted(regexp.search(text, from), caller);
  return match !== null && block !== null ? block.call([match]) : match;
}

export function matchesAt(regexp: RRegexp, subject: Value, position: Value): boolean {
  const at = toLong(position);
  if (subject === null) return false;
  const text = subjectOf(subject);
  const from = at < 0 ? at + text.length : at;
  return from >= 0 && from <= text.length && regexp.pattern.test(text, from);
}

/** `=~` */
export function indexIn(regexp: RRegexp, subject: Value, caller: Caller): Value {
  return noted(subject === null ? null : regexp.search(subjectOf(subject), 0), caller)?.found.index ?? null;
}

function optionsOf(flags: string): number {
  return [...flags].reduce((options, letter) => options | LETTERS[letter], 0);
}

function lettersOf(options: number): string {
  return Object.keys(LETTERS)
    .filter((letter) => options & LETTERS[letter])
    .join('');
}

function shown(source: string, escapesHighBytes: boolean): string {
  return source.replace(/\\[^]|[^\t-\r -.0-~]/g, (part) => {
    if (part.length === 2 || (part >= '\x80' && !escapesHighBytes)) return part;
    return part === '/' ? '\\/' : hexEscape(part);
  });
}

function literalOf(source: string, options: number): string {
  charge(source.length);
  return `/${shown(source.slice(0, 1 << 20), true)}/${lettersOf(options)}`;
}

/** The form in which a pattern goes inside another. Options that already stand around the whole of it are merged. */
function embedded(regexp: RRegexp, escapesSlashes: boolean): string {
  charge(16 * regexp.source.length);
  const { source, options } = unwrapped(regexp.source, regexp.options) ?? regexp;
  const absent = lettersOf(~options);
  return `(?${lettersOf(options)}${absent && '-'}${absent}:${escapesSlashes ? shown(source, false) : source})`;
}

/** Takes leading `(?i)` and one enclosing `(?i:...)` off a pattern. Null if it then begins with another kind of `(?`. */
function unwrapped(source: string, options: number): { source: string; options: number } | null {
  while (source.length >= 4 && source.startsWith('(?')) {
    const lead = /^\(\?([mix]*)(?:-([mix]*))?([:)])/.exec(source);
    if (lead === null) return null;
    options = (options | optionsOf(lead[1])) & ~optionsOf(lead[2] ?? '');
    source = source.slice(lead[0].length);
    if (lead[3] === ')') continue;
    const inner = source.slice(0, -1);
    return source.endsWith(')') && canCompilePattern(inner, lettersOf(options)) ? { source: inner, options } : null;
  }
  return { source, options };
}

function escaped(text: string): string {
  return replaceBytes(text, /[[\]{}()|*.\\?+^$#\t-\r -]/g, (byte) => `\\${SPACES[byte] ?? byte}`);
}

function union(args: Value[]): Value {
  const parts = args.length === 1 && args[0] instanceof RArray ? args[0].items : args;
  if (parts.length === 1 && parts[0] instanceof RRegexp) return parts[0];
  const show = (part: Value): string =>
    part instanceof RRegexp ? embedded(part, false) : escaped(parts.length === 1 ? subjectOf(part) : toText(part));
  return new RRegexp(parts.length === 0 ? '(?!)' : joined(parts, show, '|'), 0);
}

/** Other options choose an encoding. A pattern that is written out is checked now. */
function hasPlainOptions({ args }: CallShape): boolean {
  if (args === null) return false;
  const [source, options] = args.length < 2 ? [args[0], 0] : args;
  const isPlain =
    typeof options === 'number' ? options >= 0 && options < 8 : options === null || typeof options === 'boolean';
  return isPlain && (!(source instanceof RString) || canCompilePattern(source.text, lettersOf(Number(options))));
}

export function matching<Self>(run: Method<Self>['run']): Method<Self> {
  return { ...method([1, 2], run, { admits: atMost(2) }), block: 'optional' };
}

export const regexpMethods = [
  methodsOf<RRegexp>(REGEXP, {
    '=~': method(1, (self, [subject], _block, caller) => indexIn(self, subject, caller)),
    '===': method(1, (self, [subject], _block, caller) => {
      const isText = subject instanceof RString || typeof subject === 'string';
      return caller.slot === null
        ? isText && matchesAt(self, subject, 0)
        : isTruthy(indexIn(self, isText ? subject : null, caller));
    }),
    'match': matching((self, [subject, at = 0], block, caller) => matchAt(self, subject, at, block, caller)),
    'match?': method([1, 2], (self, [subject, at = 0]) => matchesAt(self, subject, at)),
    // This matches against `$_`, which no compiled handler can set.
    '~': method(0, (_self, _args, _block, caller) => noted(null, caller)),
    '== eql?': method(1, (self, [other]) => other instanceof RRegexp && other.identity() === self.identity()),
    'source': method(0, (self) => new RString(self.source)),
    'names': method(0, (self) => new RArray(Array.from(self.pattern.names.keys(), stringOf))),
    'named_captures': method(0, (self) => {
      const groups = new RHash();
      for (const [name, numbers] of self.pattern.names) groups.set(new RString(name), new RArray(numbers.slice()));
      return groups;
    }),
    'to_s': method(0, (self) => new RString(embedded(self, true))),
    'inspect': method(0, (self) => new RString(literalOf(self.source, self.options))),
    'dup': method(0, (self) => new RRegexp(self.source, self.options)),
  }),
  methodsOf<Value>(REGEXP.rubyClass, {
    'last_match': method([0, 1], (_self, args, _block, { slot }) => {
      const match = slot?.match ?? null;
      return match === null || args.length === 0 ? match : send(match, '[]', args);
    }),
    'new compile': method(
      [1, 2],
      (_self, [source, options = 0]) =>
        source instanceof RRegexp
          ? new RRegexp(source.source, source.options)
          : new RRegexp(toText(source), Number(options)),
      { admits: hasPlainOptions },
    ),
    'escape quote': method(1, (_self, [text]) => new RString(escaped(subjectOf(text)))),
    'union': method([0, Infinity], (_self, args) => union(args)),
  }),
];
