// A Ruby pattern that is ready to search octet strings, by V8 where that is safe and by our own machine otherwise.
import { charge } from '../objects/budget.js';
import { Search } from './machine.js';
import { MAX_NATIVE_STEPS, type Native, toNative } from './native.js';
import { parsePattern } from './parser.js';
import { type Program, assemble } from './program.js';

/** What each group took, with the whole match first. `index` is where the match starts. */
export type Found = (string | undefined)[] & { 0: string; index: number };

/** V8 does not say how long a search took, so each is reported as a share of its worst case. */
const NATIVE_CHARGE = MAX_NATIVE_STEPS >> 14;

export class Pattern {
  /** Equal for patterns with the same source and options. */
  readonly key: string;
  readonly groups: number;
  readonly names: Map<string, number[]>;
  private readonly program: Program;
  private readonly native: Native | null;

  /** Throws a PatternError if the source is wrong, or uses what is not built. */
  constructor(source: string, options: number) {
    const { tree, groups, names } = parsePattern(source, options);
    this.key = `${options}${source}`;
    this.groups = groups;
    this.names = names;
    this.program = assemble(tree);
    this.native = toNative(tree);
  }

  /** A measure of the work that making it took, and of the memory that it holds. */
  get size(): number {
    return this.program.code.length;
  }

  test(text: string, from: number): boolean {
    return this.nativeFor(text, from)?.test(text) ?? this.locate(text, from, text.length, from) !== null;
  }

  /** The first match that starts at `from` or later. */
  find(text: string, from: number): Found | null {
    const expression = this.nativeFor(text, from);
    return expression === null ? this.findBetween(text, from, text.length) : (expression.exec(text) as Found | null);
  }

  /** Tries each start from `from` to `to`, which may run backwards. */
  findBetween(text: string, from: number, to: number): Found | null {
    const slots = this.locate(text, from, to, from);
    if (slots === null) return null;
    const found = [] as unknown as Found;
    for (let i = 0; i < slots.length; i += 2) found.push(slots[i] < 0 ? undefined : text.slice(slots[i], slots[i + 1]));
    found.index = slots[0];
    return found;
  }

  /** The start and end of each group. `origin` is where `\G` matches. */
  locate(text: string, from: number, to: number, origin: number): number[] | null {
    const search = new Search(this.program, this.groups, text, origin);
    return search.find(from, to) ? search.slots : null;
  }

  private nativeFor(text: string, from: number): RegExp | null {
    const { native } = this;
    if (native === null || text.length > native.longestText) return null;
    if (native.needsOneLine && text.includes('\n')) return null;
    charge(NATIVE_CHARGE);
    native.expression.lastIndex = from;
    return native.expression;
  }
}
