import type { Directive, DirectiveWithDefault, Level } from './directive.js';
import type { Location } from './tree.js';

/** One occurrence of a directive. */
export interface Entry<T = unknown> {
  readonly directive: Directive<T>;
  readonly value: T;
  /** Where its key stands. */
  readonly at: Location;
  /** Its place among the entries of its scope. */
  readonly order: number;
  /** Names the condition of `when` that it was written under, if any. */
  readonly condition?: string;
  /** The level of that condition, if it stands outside the path and this is a setting, which the path only inherits. */
  readonly outerLevel?: Level;
}

const NONE: readonly Entry[] = [];

/** The directives of one mapping. It inherits from those around it, wherever in them they stand. */
export class Scope {
  readonly entries: Entry[] = [];
  /** The names of the directives that were written here, with a valid value or not. */
  readonly written = new Set<string>();
  /** Some of what was written here could not be read. */
  partial = false;
  private readonly index = new Map<Directive, Entry[]>();
  private indexed = 0;

  /** `key` is the host or the path that it configures, as written; '' at other levels. */
  constructor(
    readonly level: Level,
    readonly parent: Scope | null,
    readonly key: string,
    readonly at: Location,
  ) {}

  /**
   * True if the directive was certainly not written here. That cannot be known if part of the scope could not be read.
   */
  lacks(name: string): boolean {
    return !this.partial && !this.written.has(name);
  }

  /** The value in force here. */
  get<T>(directive: DirectiveWithDefault<T>): T;
  get<T>(directive: Directive<T>): T | undefined;
  get<T>(directive: Directive<T>): T | undefined {
    const entry = this.find(directive);
    return entry === undefined ? directive.default : entry.value;
  }

  /** The entry in force here, if one was written. */
  find<T>(directive: Directive<T>): Entry<T> | undefined {
    return this.entriesOf(directive).at(-1) ?? this.parent?.find(directive);
  }

  /** This scope's own entries of these directives, in order. */
  own<T>(...directives: Directive<T>[]): Entry<T>[] {
    const found: Entry<T>[] = [];
    for (const directive of directives) for (const entry of this.entriesOf(directive)) found.push(entry);
    return directives.length > 1 ? found.sort((a, b) => a.order - b.order) : found;
  }

  /** Every entry of these directives, from the outermost scope to this one. */
  inherited<T>(...directives: Directive<T>[]): Entry<T>[] {
    return this.inheritedWith(directives, NONE as readonly Entry<T>[]);
  }

  /** The settings of an outer level's condition, which `fromPath` brings, follow that level's own. */
  private inheritedWith<T>(directives: Directive<T>[], fromPath: readonly Entry<T>[]): Entry<T>[] {
    const entries = [...this.own(...directives), ...fromPath];
    const isHere = ({ outerLevel = this.level }: Entry<T>): boolean => outerLevel === this.level;
    if (this.parent === null) return entries;
    const outer = entries.filter((entry) => !isHere(entry));
    return [...this.parent.inheritedWith(directives, outer), ...entries.filter(isHere)];
  }

  /**
   * Finds a directive's entries through an index. Every route asks its outer scopes, and a conf.d directory can give
   * those thousands of entries.
   */
  private entriesOf<T>(directive: Directive<T>): readonly Entry<T>[] {
    for (; this.indexed < this.entries.length; this.indexed++) {
      const entry = this.entries[this.indexed];
      const same = this.index.get(entry.directive);
      if (same === undefined) this.index.set(entry.directive, [entry]);
      else same.push(entry);
    }
    return (this.index.get(directive) ?? NONE) as readonly Entry<T>[];
  }
}
