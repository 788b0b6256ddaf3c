// The methods that take a String apart, into fields, lines or bytes.
import { charge } from '../../objects/budget.js';
import { STRING } from '../../objects/classes.js';
import type { RHash } from '../../objects/hash.js';
import { type Arity, type Method, type Traits, method, methodsOf } from '../../objects/methods.js';
import type { Caller } from '../../objects/proc.js';
import { RArray, RString, type Value, isTruthy } from '../../objects/values.js';
import { producer } from '../collections/enumerator.js';
import { append, listOf } from '../collections/items.js';
import { noBlock, toLong, toText } from '../convert.js';
import { RRegexp, notPattern, noted } from '../regexp.js';
import { find, isSpace, scanned } from './octets.js';

/** Each of these adds up to `most` fields, and gives the position at which the rest of the text begins. */
function splitAtSpaces(text: string, most: number, fields: Value[]): number {
  for (let start = 0; ;) {
    while (isSpace(text.charCodeAt(start))) start++;
    let end = start;
    while (end < text.length && !isSpace(text.charCodeAt(end))) end++;
    if (end === text.length || fields.length === most) return start;
    append(fields, new RString(text.slice(start, end)));
    start = end;
  }
}

function splitAtText(text: string, separator: string, most: number, fields: Value[]): number {
  let start = 0;
  while (fields.length < most && start < text.length) {
    const end = separator === '' ? start + 1 : find(text, separator, start);
    if (end < 0) break;
    append(fields, new RString(text.slice(start, end)));
    start = end + separator.length;
  }
  return start;
}

function splitAtPattern(text: string, regexp: RRegexp, most: number, fields: Value[], caller: Caller): number {
  let start = 0;
  for (let count = 0; count < most; count++) {
    let match = noted(regexp.search(text, start), caller);
    // An empty match at the start of a field does not end it.
    if (match?.end === start) match = noted(start === text.length ? null : regexp.search(text, start + 1), caller);
    if (match === null) break;
    append(fields, new RString(text.slice(start, match.found.index)));
    for (const group of match.found.slice(1)) if (group !== undefined) append(fields, new RString(group));
    start = match.end;
  }
  return start;
}

function split({ text }: RString, [separator = null, given = 0]: Value[], caller: Caller): RArray {
  const limit = toLong(given);
  if (limit === 1) return new RArray(text === '' ? [] : [new RString(text)]);
  if (separator !== null && !(separator instanceof RString || separator instanceof RRegexp)) notPattern(separator);
  const most = limit > 0 ? limit - 1 : Infinity;
  const fields: Value[] = [];
  let rest: number;
  if (separator instanceof RRegexp)
    rest =
      separator.source === ''
        ? splitAtText(text, '', most, fields)
        : splitAtPattern(text, separator, most, fields, caller);
  else if (separator === null || separator.text === ' ') rest = splitAtSpaces(scanned(text), most, fields);
  else rest = splitAtText(text, separator.text, most, fields);
  if (text !== '') fields.push(new RString(text.slice(rest)));
  while (limit === 0 && (fields.at(-1) as RString | undefined)?.text === '') fields.pop();
  return new RArray(fields);
}

function* lines({ text }: RString, args: Value[]): Generator<Value> {
  const chomps =
    args.length > 0 && !(args[args.length - 1] instanceof RString) && isTruthy((args.pop() as RHash).get('chomp'));
  const separator = args.length === 0 ? '\n' : toText(args[0]);
  for (let start = 0; start < text.length;) {
    const at = find(text, separator, start);
    const end = at < 0 ? text.length : at + separator.length;
    const hasReturn = separator === '\n' && at > start && text[at - 1] === '\r';
    charge(1);
    yield new RString(text.slice(start, chomps && at >= 0 ? at - Number(hasReturn) : end));
    start = end;
  }
}

/** An empty separator means paragraphs, which are not built. */
const LINE_TRAITS: Traits = {
  keywords: ['chomp'],
  admits: ({ args }) =>
    args !== null && args.every((separator) => separator instanceof RString && separator.text !== ''),
};

function* characters({ text }: RString): Generator<Value> {
  for (let i = 0; i < text.length; i++) {
    charge(1);
    yield new RString(text[i]);
  }
}

function* bytes(self: RString): Generator<Value> {
  for (let i = 0; i < self.text.length; i++) {
    charge(1);
    yield self.text.charCodeAt(i);
  }
}

function listing(arity: Arity, produce: typeof lines, traits: Traits = {}): Method<RString> {
  const admits: Traits['admits'] = (call) => noBlock(call) && (traits.admits?.(call) ?? true);
  return method(arity, (self, args) => new RArray(listOf(produce(self, args))), { ...traits, admits });
}

export const splitMethods = methodsOf<RString>(STRING, {
  split: method([0, 2], (self, args, _block, caller) => split(self, args, caller), { admits: noBlock }),
  lines: listing([0, 1], lines, LINE_TRAITS),
  chars: listing(0, characters),
  bytes: listing(0, bytes),
  each_line: producer([0, 1], lines, LINE_TRAITS),
  each_char: producer(0, characters),
  each_byte: producer(0, bytes),
});
