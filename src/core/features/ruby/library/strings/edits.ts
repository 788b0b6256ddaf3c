// The methods of String that come in pairs: one gives a changed copy, and the one with `!` changes the string itself.
import { STRING } from '../../objects/classes.js';
import { type Arity, type Method, type Traits, method, methodsOf, wrongArgumentCount } from '../../objects/methods.js';
import { checkFrozen } from '../../objects/send.js';
import { RString, type Value } from '../../objects/values.js';
import { atMost, toText } from '../convert.js';
import { isSpace, lowerCase, replaceBytes, scanned, upperCase } from './octets.js';
import { successor } from './successor.js';
import { deleted, squeezed, translated } from './transliterate.js';

type Edit = (text: string, args: Value[]) => string;

/** These take options or lists of characters in Ruby, which are not built. */
const NO_ARGUMENTS: Traits = { admits: atMost(0) };

function copying(arity: Arity, edit: Edit, traits?: Traits): Method<RString> {
  return method(arity, (self, args) => new RString(edit(self.text, args)), traits);
}

/** It gives nil if it changes nothing. */
function changing(arity: Arity, edit: Edit, traits?: Traits): Method<RString> {
  const inPlace = (self: RString, args: Value[]): Value => {
    checkFrozen(self);
    const text = edit(self.text, args);
    return scanned(text) === self.text ? null : self.replace(text);
  };
  return method(arity, inPlace, traits);
}

function pair(name: string, arity: Arity, edit: Edit, traits?: Traits): Record<string, Method<RString>> {
  return { [name]: copying(arity, edit, traits), [`${name}!`]: changing(arity, edit, traits) };
}

function isPadding(code: number): boolean {
  return code === 0 || isSpace(code);
}

function stripStart(text: string): string {
  let start = 0;
  while (isPadding(text.charCodeAt(start))) start++;
  return scanned(text).slice(start);
}

function stripEnd(text: string): string {
  let end = text.length;
  while (isPadding(text.charCodeAt(end - 1))) end--;
  return scanned(text).slice(0, end);
}

function withoutSuffix(text: string, suffix: string): string {
  return text.endsWith(scanned(suffix)) ? text.slice(0, text.length - suffix.length) : text;
}

function chomp(text: string, [given]: Value[]): string {
  if (given === null) return text;
  const suffix = given === undefined ? '\n' : toText(given);
  if (suffix === '\n') return withoutSuffix(withoutSuffix(text, '\n'), '\r');
  if (suffix !== '') return withoutSuffix(text, suffix);
  let end = scanned(text).length;
  while (text[end - 1] === '\n') end -= text[end - 2] === '\r' ? 2 : 1;
  return text.slice(0, end);
}

function capitalized(text: string): string {
  return upperCase(text.slice(0, 1)) + lowerCase(text.slice(1));
}

function reversed(text: string): string {
  return Buffer.from(scanned(text), 'latin1').reverse().toString('latin1');
}

function withoutBytes(text: string, lists: Value[]): string {
  return text === '' ? text : lists.length === 0 ? wrongArgumentCount(0, 1, Infinity) : deleted(text, lists);
}

export const editMethods = methodsOf<RString>(STRING, {
  ...pair('downcase', 0, lowerCase, NO_ARGUMENTS),
  ...pair('upcase', 0, upperCase, NO_ARGUMENTS),
  'capitalize!': changing(0, capitalized, NO_ARGUMENTS),
  // Ruby gives an empty string itself, and not a copy.
  'capitalize': method(0, (self) => (self.text === '' ? self : new RString(capitalized(self.text))), NO_ARGUMENTS),
  ...pair(
    'swapcase',
    0,
    (text) => replaceBytes(text, /[a-z]/gi, (one) => String.fromCharCode(one.charCodeAt(0) ^ 32)),
    NO_ARGUMENTS,
  ),
  ...pair('strip', 0, (text) => stripEnd(stripStart(text)), NO_ARGUMENTS),
  ...pair('lstrip', 0, stripStart, NO_ARGUMENTS),
  ...pair('rstrip', 0, stripEnd, NO_ARGUMENTS),
  'chomp': copying([0, 1], chomp),
  'chomp!': changing([0, 1], (text, args) => text && chomp(text, args)),
  ...pair('chop', 0, (text) => text.slice(0, text.endsWith('\r\n') ? -2 : -1)),
  ...pair('delete_prefix', 1, (text, [given]) => {
    const prefix = scanned(toText(given));
    return text.startsWith(prefix) ? text.slice(prefix.length) : text;
  }),
  ...pair('delete_suffix', 1, (text, [suffix]) => withoutSuffix(text, toText(suffix))),
  'tr': copying(2, translated),
  'delete': copying([0, Infinity], withoutBytes),
  'squeeze': copying([0, Infinity], squeezed),
  'reverse': copying(0, reversed),
  'succ next': copying(0, successor),
  'reverse!': method(0, (self) => {
    checkFrozen(self);
    return self.replace(reversed(self.text));
  }),
  'count': method([1, Infinity], ({ text }, lists) => text.length - deleted(text, lists).length),
});
