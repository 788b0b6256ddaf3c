// The methods of String that compare, join, pad and convert.
import { charge } from '../../objects/budget.js';
import { STRING } from '../../objects/classes.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import { frozenString } from '../../objects/hash.js';
import { type CallShape, type Method, method, methodsOf } from '../../objects/methods.js';
import { checkFrozen } from '../../objects/send.js';
import { RArray, RFloat, RString, type Value, isInteger, isTruthy, reserveBytes } from '../../objects/values.js';
import { sizeArgument } from '../collections/enumerable.js';
import { producer } from '../collections/enumerator.js';
import { mapped } from '../collections/items.js';
import { compareInversely, compareTexts } from '../compare.js';
import { MAX_LONG, atMost, stringOf, toLong, toText } from '../convert.js';
import { format } from '../format/format.js';
import { byteOf } from '../numbers/integer.js';
import { parseDouble, parseInteger } from '../numbers/parse.js';
import { isAscii, joined, lowerCase, quoted, scanned } from './octets.js';
import { textsBetween } from './successor.js';

function addition(value: Value): string {
  return isInteger(value) ? byteOf(value) : toText(value);
}

function change(self: RString, text: string): RString {
  checkFrozen(self);
  return self.replace(text);
}

/** `share` gives how much of the padding goes on the left. */
function justifying(share: (missing: number) => number): Method<RString> {
  return method([1, 2], ({ text }, [width, given]) => {
    const missing = Math.max(toLong(width) - text.length, 0);
    const pad = given === undefined ? ' ' : toText(given);
    if (pad === '') raise(ARGUMENT_ERROR, 'zero width padding');
    reserveBytes(text.length + missing);
    return new RString(''.padEnd(share(missing), pad) + text + ''.padEnd(missing - share(missing), pad));
  });
}

function namesBinary({ args }: CallShape): boolean {
  return args?.[0] instanceof RString && /^(?:binary|ascii-8bit)$/i.test(args[0].text);
}

function caseOrder(self: RString, other: Value): number | null {
  return other instanceof RString ? compareTexts(lowerCase(self.text), lowerCase(other.text)) : null;
}

export const stringMethods = methodsOf<RString>(STRING, {
  '== === eql?': method(1, (self, [other]) => other instanceof RString && scanned(self.text) === other.text),
  '<=>': method(1, (self, [other]) =>
    other instanceof RString ? compareTexts(self.text, other.text) : compareInversely(self, other),
  ),
  'casecmp': method(1, (self, [other]) => caseOrder(self, other)),
  'casecmp?': method(1, (self, [other]) => (other instanceof RString ? caseOrder(self, other) === 0 : null)),
  'size length bytesize': method(0, (self) => self.text.length),
  'empty?': method(0, (self) => self.text === ''),
  'ascii_only?': method(0, (self) => isAscii(self.text)),
  'valid_encoding?': method(0, () => true),
  '+': method(1, (self, [other]) => new RString(self.text + toText(other))),
  '*': method(1, ({ text }, [given]) => {
    const count = sizeArgument(given, 0, 'negative argument');
    if (count * text.length > MAX_LONG) raise(ARGUMENT_ERROR, 'argument too big');
    reserveBytes(count * text.length);
    return new RString(text.repeat(count));
  }),
  '%': method(1, (self, [given]) => new RString(format(self.text, given instanceof RArray ? given.items : [given]))),
  '<<': method(1, (self, [other]) => change(self, self.text + addition(other))),
  'concat': method([0, Infinity], (self, others) => {
    checkFrozen(self);
    return self.replace(self.text + joined(others, addition, ''));
  }),
  'prepend': method([0, Infinity], (self, others) => {
    checkFrozen(self);
    return self.replace(joined(others, toText, '') + self.text);
  }),
  'replace': method(1, (self, [other]) => {
    checkFrozen(self);
    return self.replace(toText(other));
  }),
  'clear': method(0, (self) => change(self, '')),
  'force_encoding': method(1, (self) => change(self, self.text), { admits: namesBinary }),
  'ljust': justifying(() => 0),
  'rjust': justifying((missing) => missing),
  'center': justifying((missing) => missing >> 1),
  'to_s to_str': method(0, (self) => self),
  'dup b': method(0, (self) => new RString(self.text)),
  '+@': method(0, (self) => (self.frozen ? new RString(self.text) : self)),
  '-@': method(0, (self) => (self.frozen ? self : frozenString(self.text))),
  'to_sym intern': method(0, (self) => self.text),
  'inspect': method(0, (self) => new RString(quoted(self.text))),
  'to_i': method([0, 1], (self, [given = 10]) => {
    const base = toLong(given);
    return base < 0 ? raise(ARGUMENT_ERROR, `invalid radix ${base}`) : parseInteger(self.text, base, false);
  }),
  'hex': method(0, (self) => parseInteger(self.text, 16, false)),
  'oct': method(0, (self) => parseInteger(self.text, -8, false)),
  'to_f': method(0, (self) => new RFloat(parseDouble(self.text, false) as number)),
  'ord': method(0, ({ text }) => (text === '' ? raise(ARGUMENT_ERROR, 'empty string') : text.charCodeAt(0))),
  'sum': method([0, 1], ({ text }, [given = 16]) => {
    const bits = toLong(given);
    charge(text.length >> 2);
    let total = 0;
    for (let i = 0; i < text.length; i++) total += text.charCodeAt(i);
    return bits <= 0 ? total : total % 2 ** bits;
  }),
  'upto': producer([1, 2], (self, [last, excludesEnd]) =>
    mapped(textsBetween(self.text, toText(last), isTruthy(excludesEnd)), stringOf),
  ),
});

export const stringClassMethods = methodsOf<Value>(STRING.rubyClass, {
  new: method([0, 1], (_self, [text]) => new RString(text === undefined ? '' : toText(text)), {
    keywords: [],
    admits: atMost(1),
  }),
});
