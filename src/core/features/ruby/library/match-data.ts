// MatchData: what a pattern, or a plain string that stood for one, found in a text.
import { RObject, newClass } from '../objects/classes.js';
import { ARGUMENT_ERROR, INDEX_ERROR, raise } from '../objects/exceptions.js';
import { RHash, frozenString } from '../objects/hash.js';
import { method, methodsOf } from '../objects/methods.js';
import { send, textOf } from '../objects/send.js';
import { RArray, RString, type Value } from '../objects/values.js';
import type { Found, Pattern } from '../regexp/pattern.js';
import { valuesAt } from './collections/array.js';
import { atMost, stringOf, stringOrNil, toLong } from './convert.js';
import { quoted, replaceBytes } from './strings/octets.js';

export const MATCH_DATA = newClass('MatchData');
const ODD_ESCAPES: Record<string, string | undefined> = { '\0': '\\0', '\x7f': '\\c?' };
const NO_NAMES = new Map<string, number[]>();

export class RMatch extends RObject {
  /** `origin` is where the search began. */
  constructor(
    readonly pattern: Pattern | null,
    readonly text: string,
    readonly found: Found,
    private readonly origin: number,
  ) {
    super(MATCH_DATA);
  }

  get end(): number {
    return this.found.index + this.found[0].length;
  }

  get names(): Map<string, number[]> {
    return this.pattern?.names ?? NO_NAMES;
  }

  /** Of several groups with one name, the last that took part. */
  named(name: string): number {
    if (name.includes('\0')) raise(ARGUMENT_ERROR, 'string contains null byte');
    const groups = this.names.get(name) ?? unknownName(name);
    return groups.findLast((group) => this.found[group] !== undefined) ?? groups[groups.length - 1];
  }

  /** The number that a name or an index stands for, which may be out of range. */
  numberOf(group: Value): number {
    return typeof group === 'string'
      ? this.named(group)
      : group instanceof RString
        ? this.named(group.text)
        : toLong(group);
  }

  /** A group below zero counts from the last, but never reaches the whole match. */
  group(number: number): RString | null {
    const index = number < 0 ? number + this.found.length : number;
    return number < 0 && index <= 0 ? null : stringOrNil(this.found[index]);
  }

  /** Few handlers ask where a group is, so that is worked out only now, by matching again. */
  offsets(group: number): [start: number, end: number] | null {
    const { found } = this;
    if (group === 0) return [found.index, this.end];
    if (found[group] === undefined) return null;
    const slots = this.pattern?.locate(this.text, found.index, found.index, this.origin) as number[];
    return [slots[2 * group], slots[2 * group + 1]];
  }
}

function unknownName(name: string): never {
  raise(
    INDEX_ERROR,
    `undefined group name reference: ${replaceBytes(name, /[^ -~]/g, (byte) => ODD_ESCAPES[byte] ?? quoted(byte).slice(1, -1))}`,
  );
}

function groupsOf(match: RMatch): RArray {
  return new RArray(match.found.map(stringOrNil));
}

function existing(match: RMatch, group: Value): number {
  const number = match.numberOf(group);
  return number >= 0 && number < match.found.length ? number : raise(INDEX_ERROR, `index ${number} out of matches`);
}

function isName(value: Value): boolean {
  return typeof value === 'string' || value instanceof RString;
}

export const matchMethods = methodsOf<RMatch>(MATCH_DATA, {
  '[]': method([1, 2], (self, [at, length = null]) => {
    if (length === null && ((typeof at === 'number' && (at | 0) === at) || isName(at)))
      return self.group(self.numberOf(at));
    return send(groupsOf(self), '[]', length === null ? [at] : [at, length]);
  }),
  'to_a': method(0, groupsOf),
  'captures': method(0, (self) => new RArray(groupsOf(self).items.slice(1))),
  'names': method(0, (self) => new RArray(Array.from(self.names.keys(), stringOf))),
  'named_captures': method(
    0,
    (self) => {
      const captures = new RHash();
      for (const name of self.names.keys()) captures.set(new RString(name), self.group(self.named(name)));
      return captures;
    },
    { admits: atMost(0) },
  ),
  'values_at': method([0, Infinity], (self, indexes) => {
    const values: Value[] = [];
    for (const index of indexes) {
      if (isName(index) && !self.names.has(textOf(index))) unknownName(textOf(index));
      if (typeof index === 'number' || isName(index)) values.push(self.group(self.numberOf(index)));
      else valuesAt(groupsOf(self), index, values);
    }
    return new RArray(values);
  }),
  'match': method(1, (self, [group]) => self.group(existing(self, group))),
  'begin': method(1, (self, [group]) => self.offsets(existing(self, group))?.[0] ?? null),
  'end': method(1, (self, [group]) => self.offsets(existing(self, group))?.[1] ?? null),
  'offset': method(1, (self, [group]) => new RArray(self.offsets(existing(self, group)) ?? [null, null])),
  'size length': method(0, (self) => self.found.length),
  'pre_match': method(0, (self) => new RString(self.text.slice(0, self.found.index))),
  'post_match': method(0, (self) => new RString(self.text.slice(self.end))),
  'string': method(0, (self) => frozenString(self.text)),
  'to_s': method(0, (self) => new RString(self.found[0])),
  'dup': method(0, (self) => Object.assign(Object.create(RMatch.prototype) as RMatch, self, { frozen: false })),
  '== eql?': method(1, (self, [other]) => {
    if (!(other instanceof RMatch) || other.text !== self.text || other.pattern?.key !== self.pattern?.key)
      return false;
    return other.found.index === self.found.index && other.end === self.end;
  }),
  'inspect': method(0, (self) => {
    const label = (group: number): string | number =>
      [...self.names].find(([, all]) => all.includes(group))?.[0] ?? group;
    const groups = self.found.map(
      (text, i) => `${i === 0 ? '' : `${label(i)}:`}${text === undefined ? 'nil' : quoted(text)}`,
    );
    return new RString(`#<MatchData ${groups.join(' ')}>`);
  }),
});
