// Ruby values for tests. Each sample has its source, for the VM, and a function that makes it for the library.
import { regexpOf } from '../../../../dist/core/features/ruby/library/regexp.js';
import { RHash } from '../../../../dist/core/features/ruby/objects/hash.js';
import { RArray, RFloat, RRange, RString } from '../../../../dist/core/features/ruby/objects/values.js';

class Sample {
  /** `isLiteral` says whether the compiler would know the value. */
  constructor(source, make, isLiteral = false) {
    Object.assign(this, { source, make, isLiteral });
  }
}

export const custom = (source, make) => new Sample(source, make);

export const quote = (text, special = /[^ !#-[\]-~]/g) =>
  `"${text.replace(special, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)}"`;

const literalOf = (text) => quote(text, /[^ !$-[\]-~]/g);

/** A JavaScript string stands for a String, an array for an Array, and a number with a fraction for a Float. */
export function sample(value) {
  if (value instanceof Sample) return value;
  if (typeof value === 'string') return new Sample(`${literalOf(value)}.dup`, () => new RString(value), true);
  if (typeof value === 'number' && !Number.isSafeInteger(value)) return float(value);
  if (!Array.isArray(value)) return new Sample(`(${value ?? 'nil'})`, () => value, true);
  const items = value.map(sample);
  return new Sample(`[${items.map((item) => item.source)}]`, () => new RArray(items.map((item) => item.make())));
}

export function float(value) {
  const source = Number.isFinite(value)
    ? `${Object.is(value, -0) ? '-' : ''}${value.toExponential()}`
    : `${Math.sign(value) || 0}.0 / 0`;
  return new Sample(`(${source})`, () => new RFloat(value), true);
}

export const symbol = (name) => new Sample(`:${literalOf(name)}`, () => name, true);

export function hash(...pairs) {
  const entries = pairs.map((pair) => pair.map(sample));
  return new Sample(`{${entries.map(([key, value]) => `${key.source} => ${value.source}`)}}`, () => {
    const made = new RHash();
    for (const [key, value] of entries) made.set(key.make(), value.make());
    return made;
  });
}

export function range(first, last, excludesEnd = false) {
  const [begin, end] = [first, last].map(sample);
  const source = `Range.new(${begin.source}.dup, ${end.source}.dup, ${excludesEnd})`;
  return new Sample(source, () => new RRange(begin.make(), end.make(), excludesEnd));
}

export function regexp(source, flags = '') {
  const options = [...flags].reduce((all, letter) => all + 2 ** 'ixm'.indexOf(letter), 0);
  return new Sample(`Regexp.new(${literalOf(source)}, ${options}).freeze`, () => regexpOf(source, flags));
}

export function frozen(value) {
  const { source, make } = sample(value);
  return new Sample(`${source}.freeze`, () => Object.assign(make(), { frozen: true }));
}
