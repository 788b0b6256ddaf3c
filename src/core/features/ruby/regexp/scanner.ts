// Reads the parts of a pattern that stand for one byte: escapes, and classes in square brackets.
import { addTo, fold, invert, namedSet, span } from './byte-sets.js';
import { invalid, unsupported } from './tree.js';

export const MAX_NESTING = 64;

const SHORTHANDS: Record<string, string> = { d: 'digit', w: 'word', s: 'space', h: 'xdigit' };
const CONTROLS: Record<string, number> = { a: 7, t: 9, n: 10, v: 11, f: 12, r: 13, e: 27 };

export class Scanner {
  at = 0;

  constructor(readonly source: string) {}

  get ended(): boolean {
    return this.at >= this.source.length;
  }

  /** `expression` must be sticky. */
  take(expression: RegExp): RegExpExecArray | null {
    expression.lastIndex = this.at;
    const match = expression.exec(this.source);
    if (match !== null) this.at = expression.lastIndex;
    return match;
  }

  /** Reads `\d` and its like, if one is next. */
  shorthand(): Uint8Array | null {
    const letter = this.take(/\\([dwshDWSH])/y)?.[1];
    if (letter === undefined) return null;
    const set = namedSet(SHORTHANDS[letter.toLowerCase()]) as Uint8Array;
    return letter in SHORTHANDS ? set : invert(set);
  }

  /** Reads one byte, which may be escaped. */
  byte(): number {
    if (!this.take(/\\/y)) return this.source.charCodeAt(this.at++);
    const hex = this.take(/x([0-9A-Fa-f]{1,2})/y);
    if (hex !== null) return parseInt(hex[1], 16);
    const octal = this.take(/0[0-7]{0,2}|[1-3][0-7]{2}/y);
    if (octal !== null) return parseInt(octal[0], 8);
    const letter = this.source[this.at++];

    if (/[\dcCMupP\n]/.test(letter)) unsupported(`the escape \\${letter}`);
    return CONTROLS[letter] ?? letter.charCodeAt(0);
  }

  /** Reads what follows `[`. Case is folded before the class is negated, and only in the outermost brackets. */
  bracket(ignoreCase: boolean, depth: number): Uint8Array {
    if (depth > MAX_NESTING) unsupported('such deep nesting');
    const negated = this.take(/\^/y) !== null;
    if (this.source[this.at] === ']' && !this.source.includes(']', this.at + 1)) invalid('empty char-class');
    let set = this.members(depth, true);
    while (this.take(/&&/y)) {
      const other = this.members(depth, false);
      set = set.map((member, byte) => member & other[byte]);
    }
    this.at++;
    if (ignoreCase) fold(set);
    return negated ? invert(set) : set;
  }

  private members(depth: number, isFirst: boolean): Uint8Array {
    const set = new Uint8Array(256);
    const start = this.at;
    for (;;) {
      if (this.ended) invalid('premature end of char-class');
      const closes = this.source[this.at] === ']' && !(isFirst && this.at === start);
      if (closes || this.source.startsWith('&&', this.at)) {
        return this.at === start ? unsupported('an empty side of &&') : set;
      }
      addTo(set, this.member(depth));
    }
  }

  private member(depth: number): Uint8Array {
    const isRange = (): boolean => this.take(/-(?!\]|&&|$)/y) !== null;
    const named = this.shorthand() ?? this.posixClass();
    if (named !== null) return isRange() ? invalid('unmatched range specifier in char-class') : named;
    if (this.take(/\[/y)) {
      const inner = this.bracket(false, depth + 1);
      return isRange() ? unsupported('a range that starts at a class') : inner;
    }
    const first = this.memberByte();
    if (!isRange()) return span(first);
    if (this.shorthand() ?? this.posixClass()) invalid('char-class value at end of range');
    if (this.source[this.at] === '[') unsupported('a range that ends at a class');
    const last = this.memberByte();
    if (last < first) invalid('empty range in char class');
    if (this.source.startsWith('--', this.at)) unsupported('two hyphens after a range');
    return span(first, last);
  }

  private memberByte(): number {
    return this.take(/\\b/y) ? 8 : this.byte();
  }

  private posixClass(): Uint8Array | null {
    if (!this.source.startsWith('[:', this.at)) return null;
    const match = this.take(/\[:(\^?)([a-z]+):\]/y);
    const set = (match && namedSet(match[2])) ?? unsupported('this POSIX class');
    return match?.[1] ? invert(set) : set;
  }
}
