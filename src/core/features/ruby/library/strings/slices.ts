// Reading, replacing and cutting out a part of a String, which may be chosen by position, by text or by pattern.
import { STRING } from '../../objects/classes.js';
import { INDEX_ERROR, raise } from '../../objects/exceptions.js';
import { method, methodsOf } from '../../objects/methods.js';
import type { Caller } from '../../objects/proc.js';
import { checkFrozen } from '../../objects/send.js';
import { RRange, RString, type Value } from '../../objects/values.js';
import { type Span, outOfRange, spanAt, spanOf, toLong, toText } from '../convert.js';
import { RRegexp, noted } from '../regexp.js';
import { find, scanned } from './octets.js';

function byPosition(text: string, [at, length]: Value[]): Span | null {
  if (length !== undefined) return spanAt(toLong(at), toLong(length), text.length);
  if (at instanceof RRange) return spanOf(at, text.length);
  const span = spanAt(toLong(at), 1, text.length);
  return span?.[1] === 1 ? span : null;
}

function select(text: string, args: Value[], caller: Caller): Span | null {
  const [at, more] = args;
  if (at instanceof RRegexp) {
    const match = noted(at.search(text, 0), caller);
    const number = match?.numberOf(more === undefined ? 0 : more) ?? 0;
    const offsets = match?.group(number) && match.offsets(number < 0 ? number + match.found.length : number);
    return offsets ? [offsets[0], offsets[1] - offsets[0]] : null;
  }
  if (!(at instanceof RString) || more !== undefined) return byPosition(text, args);
  const start = find(text, at.text, 0);
  return start < 0 ? null : [start, at.text.length];
}

function partOf(text: string, span: Span | null): Value {
  return span && new RString(text.slice(span[0], span[0] + span[1]));
}

function splice(self: RString, [start, length]: Span, added: string): RString {
  checkFrozen(self);
  return self.replace(scanned(self.text).slice(0, start) + added + self.text.slice(start + length));
}

function update(self: RString, start: number, length: number, value: Value): RString {
  if (length < 0) raise(INDEX_ERROR, `negative length ${length}`);
  const added = toText(value);
  return splice(
    self,
    spanAt(start, length, self.text.length) ?? raise(INDEX_ERROR, `index ${start} out of string`),
    added,
  );
}

function groupSpan(text: string, regexp: RRegexp, group: Value, caller: Caller): Span {
  const match = noted(regexp.search(text, 0), caller) ?? raise(INDEX_ERROR, 'regexp not matched');
  const [given, count] = [match.numberOf(group), match.found.length];
  if (Math.abs(given) >= count) raise(INDEX_ERROR, `index ${given} out of regexp`);
  const number = given < 0 ? given + count : given;
  const [start, end] = match.offsets(number) ?? raise(INDEX_ERROR, `regexp group ${number} not matched`);
  return [start, end - start];
}

function assign(self: RString, args: Value[], caller: Caller): Value {
  const value = args.pop() as Value;
  const [at, more] = args;
  let span: Span;
  if (at instanceof RRegexp) span = groupSpan(self.text, at, more === undefined ? 0 : more, caller);
  else if (more !== undefined) span = [toLong(at), toLong(more)];
  else if (at instanceof RString) span = select(self.text, args, caller) ?? raise(INDEX_ERROR, 'string not matched');
  else span = at instanceof RRange ? (spanOf(at, self.text.length) ?? outOfRange(at)) : [toLong(at), 1];
  update(self, span[0], span[1], value);
  return value;
}

export const sliceMethods = methodsOf<RString>(STRING, {
  '[] slice': method([1, 2], ({ text }, args, _block, caller) => {
    const [at, group = 0] = args;
    if (!(at instanceof RRegexp)) return partOf(text, select(text, args, caller));
    const match = noted(at.search(text, 0), caller);
    return match && match.group(match.numberOf(group));
  }),
  'byteslice': method([1, 2], ({ text }, args) => partOf(text, byPosition(text, args))),
  '[]=': method([2, 3], (self, args, _block, caller) => assign(self, args, caller)),
  'slice!': method([1, 2], (self, args, _block, caller) => {
    checkFrozen(self);
    const { text } = self;
    const span = select(text, args, caller);
    if (span !== null) splice(self, span, '');
    // A group that exists but took no part gives an empty string here, and not nil.
    const match = span === null && args[0] instanceof RRegexp ? args[0].search(text, 0) : null;
    const isUnused = match !== null && Math.abs(match.numberOf(args[1])) < match.found.length;
    return isUnused ? new RString('') : partOf(text, span);
  }),
  'insert': method(2, (self, [given, value]) => {
    const at = toLong(given);
    return update(self, at === -1 ? self.text.length : at < 0 ? at + 1 : at, 0, value);
  }),
  'getbyte': method(1, ({ text }, [at]) => text.at(toLong(at))?.charCodeAt(0) ?? null),
  'chr': method(0, ({ text }) => new RString(text.slice(0, 1))),
});
