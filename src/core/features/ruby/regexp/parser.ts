// Parses Ruby's patterns. Whatever is accepted here means exactly what it means to Ruby. The corners where Ruby's
// engine has rules of its own, such as a loop over something that may be empty, are refused.
import { fold, invert, span } from './byte-sets.js';
import { MAX_NESTING, Scanner } from './scanner.js';
import { type Anchor, EXTENDED, IGNORE_CASE, MULTILINE, type Tree, invalid, shortest, unsupported } from './tree.js';

export interface Parsed {
  tree: Tree;
  /** How many groups capture. */
  groups: number;
  /** Several groups may have one name. */
  names: Map<string, number[]>;
}

const MAX_SOURCE = 65_536;
const MAX_COUNT = 100_000;
const OPTIONS: Record<string, number> = { i: IGNORE_CASE, x: EXTENDED, m: MULTILINE };
const QUANTIFIER = /([*+?])([?+]?)|\{(\d+)\}|\{(?=,?\d)(\d*),(\d*)\}(\??)/y;

/** Throws a PatternError for a pattern that is wrong or refused. */
export function parsePattern(source: string, options: number): Parsed {
  if (source.length > MAX_SOURCE) unsupported(`a pattern of more than ${MAX_SOURCE} bytes`);
  // Ruby checks the escapes before anything else.
  for (const [escape] of source.matchAll(/\\(?:x[\dA-Fa-f]|[^]?)/g)) {
    if (escape === '\\x') invalid('invalid hex escape');
    if (escape === '\\') invalid('too short escape sequence');
  }
  // Once any group has a name, those without one no longer capture.
  const parsed = new Parser(source, true).parse(options);
  return parsed.names.size === 0 ? parsed : new Parser(source, false).parse(options);
}

class Parser extends Scanner {
  private groups = 0;
  private readonly closed = new Set<number>();
  private readonly names = new Map<string, number[]>();

  constructor(
    source: string,
    private readonly plainGroupsCapture: boolean,
  ) {
    super(source);
  }

  parse(options: number): Parsed {
    const tree = this.choice(options, 0);
    if (!this.ended) invalid('unmatched close parenthesis');
    return { tree, groups: this.groups, names: this.names };
  }

  private choice(options: number, depth: number): Tree {
    if (depth > MAX_NESTING) unsupported('such deep nesting');
    const parts: Tree[] = [];
    do parts.push(this.sequence(options, depth));
    while (this.take(/\|/y));
    return parts.length === 1 ? parts[0] : { kind: 'choice', parts };
  }

  private sequence(options: number, depth: number): Tree {
    const parts: Tree[] = [];
    for (this.skipComments(options); !this.ended && !'|)'.includes(this.source[this.at]);) {
      // `(?i)` governs the rest of its group, later alternatives included.
      const change = this.take(/\(\?([imx]*-[imx]*|[imx]+)\)/y);
      // Ruby removes comments in a pass of its own, in which such a change outlasts the group that holds it.
      if (change?.[1].includes('x') && depth > 0 && this.source.includes('#'))
        unsupported('a change of x inside a group');
      if (change !== null) parts.push(this.choice(changeOptions(options, change[1]), depth + 1));
      else parts.push(this.quantified(this.atom(options, depth), options));
    }
    return parts.length === 1 ? parts[0] : { kind: 'sequence', parts };
  }

  private skipComments(options: number): void {
    while (this.take(/\(\?#[^)\\]*\)/y) || (options & EXTENDED && this.take(/[ \t\n\r\f]+|#.*\n?/y)));
  }

  private quantifier(): { least: number; most: number; lazy: boolean; possessive: boolean } | null {
    const match = this.take(QUANTIFIER);
    if (match === null) return null;
    const [, mark, manner, exactly, from, to, lazyRange] = match;
    const least = mark === undefined ? Number(exactly ?? from) : Number(mark === '+');
    const most = mark === '?' ? 1 : mark !== undefined || to === '' ? Infinity : Number(exactly ?? to);
    if (least > MAX_COUNT || (most > MAX_COUNT && most !== Infinity)) invalid('too big number for repeat range');
    if (least > most) invalid('upper is smaller than lower in repeat range');
    return { least, most, lazy: (manner ?? lazyRange) === '?', possessive: manner === '+' };
  }

  private quantified(atom: Tree, options: number): Tree {
    for (let of = atom, count = 0; ; count++) {
      this.skipComments(options);
      const quantifier = this.quantifier();
      if (quantifier === null) return of;
      const { least, most, lazy, possessive } = quantifier;
      if (count === 2) unsupported('a third quantifier in a row');
      if (most > 1 && shortest(of) === 0) unsupported('a repeat of something that may be empty');
      if (of.kind === 'repeat' && (lazy || of.lazy)) unsupported('a lazy repeat of a repeat');
      of = { kind: 'repeat', of, least, most, lazy };
      if (possessive) of = { kind: 'atomic', of };
    }
  }

  private atom(options: number, depth: number): Tree {
    const ignoreCase = (options & IGNORE_CASE) !== 0;
    if (this.quantifier() !== null) invalid('target of repeat operator is not specified');
    if (this.take(/\(/y)) return this.group(options, depth + 1);
    if (this.take(/\[/y)) return { kind: 'byte', set: this.bracket(ignoreCase, depth) };
    if (this.take(/\./y)) return { kind: 'byte', set: options & MULTILINE ? span(0, 255) : invert(span(10)) };
    const anchor = this.take(/[$^]|\\[AzZbBG]/y);
    if (anchor !== null) return { kind: 'anchor', anchor: anchor[0].at(-1) as Anchor };
    const reference = this.take(/\\([1-9])(?!\d)|\\k<([A-Za-z_]\w*)>/y);
    if (reference !== null) return { kind: 'reference', group: this.referredTo(reference), ignoreCase };
    const other = this.take(/\\[KRXgk1-9]/y);
    if (other !== null) unsupported(`the escape ${other[0]}`);
    const set = this.shorthand() ?? span(this.byte());
    return { kind: 'byte', set: ignoreCase ? fold(set) : set };
  }

  private referredTo([, digit, name]: string[]): number {
    const groups = name !== undefined ? this.names.get(name) : this.plainGroupsCapture ? [Number(digit)] : [];
    return groups?.length === 1 && this.closed.has(groups[0]) ? groups[0] : unsupported('this back-reference');
  }

  private group(options: number, depth: number): Tree {
    const opening = this.take(/\?(?:([imx]*(?:-[imx]*)?):|(<?[=!]|>)|<([A-Za-z_]\w*)>|'([A-Za-z_]\w*)')|(?!\?)/y);
    const [text, changes, mark, angled, quoted] = opening ?? unsupported('this kind of group');
    const name = angled ?? quoted;
    const group = name !== undefined || (text === '' && this.plainGroupsCapture) ? ++this.groups : 0;
    if (name !== undefined) this.names.set(name, [...(this.names.get(name) ?? []), group]);
    const start = this.at;
    const of = this.choice(changeOptions(options, changes ?? ''), depth);
    if (!this.take(/\)/y)) invalid('end pattern with unmatched parenthesis');
    this.closed.add(group);
    if (group !== 0) return { kind: 'capture', of, group };
    if (mark === undefined) return of;
    if (mark === '>') return { kind: 'atomic', of };
    const negated = mark.endsWith('!');
    if (mark.length === 1) return { kind: 'look', of, negated, behind: 0 };
    // Only the outermost alternatives of a look-behind may differ in length, and a group may hide which those are.
    const isOutermost = of.kind === 'choice' && !this.source.slice(start, this.at).includes('(');
    const parts = (isOutermost ? of.parts : [of]).map((part): Tree => ({
      kind: 'look',
      of: part,
      negated,
      behind: fixedLength(part),
    }));
    return { kind: negated ? 'sequence' : 'choice', parts };
  }
}

function changeOptions(options: number, changes: string): number {
  const [on, off = 0] = changes.split('-').map((letters) => [...letters].reduce((all, one) => all | OPTIONS[one], 0));
  return (options | on) & ~off;
}

function fixedLength(tree: Tree): number {
  if (tree.kind === 'byte') return 1;
  if (tree.kind === 'anchor' && 'A^$bB'.includes(tree.anchor)) return 0;
  if (tree.kind === 'sequence') return tree.parts.reduce((sum, part) => sum + fixedLength(part), 0);
  if (tree.kind === 'choice' && new Set(tree.parts.map(fixedLength)).size === 1) return shortest(tree);
  if (tree.kind === 'repeat' && tree.least === tree.most) return tree.least * fixedLength(tree.of);
  return unsupported('this look-behind');
}
