// A Hash, which keeps its order and compares keys by value.
import { MAX_ITEMS, charge, outOfMemory } from './budget.js';
import { HASH, RObject } from './classes.js';
import { RUNTIME_ERROR, raise } from './exceptions.js';
import type { RProc } from './proc.js';
import { RArray, RFloat, RRange, RString, type Value } from './values.js';

export interface Entry {
  readonly key: Value;
  value: Value;
}

/** An object of the library that is compared by value, such as a Time, says so with this method. */
interface HasIdentity {
  identity(): string;
}

/** Most hashes hold a few headers, and a list of those is cheaper to make and to search than a Map. */
const LONGEST_LIST = 8;
const NO_ENTRIES: Slot[] = [];

interface Slot extends Entry {
  readonly identity: unknown;
}

/** Rack's `env` extends this, and makes its entries only when they are asked for. */
export class RHash extends RObject {
  declare defaultValue: Value;
  /** It never waits, since the compiler sends such a handler to the VM. */
  declare defaultProc: RProc | null;
  /** The number of loops over it that are in progress. No key may be added during one. */
  declare iterating: number;
  /** The entries are in `list` until there are many, or until one is deleted or a loop begins. */
  private list = NO_ENTRIES;
  private table: Map<unknown, Slot> | null = null;

  get size(): number {
    return this.table === null ? this.list.length : this.table.size;
  }

  /** Undefined if the key is absent. The default is not looked at. */
  get(key: Value): Value | undefined {
    return this.find(identityOf(key))?.value;
  }

  /** The same for a String key, by its octets. */
  getByText(text: string): Value | undefined {
    return this.find(text)?.value;
  }

  /** A String key is copied and frozen. The caller checks that the hash is not frozen. */
  set(key: Value, value: Value): void {
    const identity = identityOf(key);
    const known = this.find(identity);
    if (known !== undefined) return void (known.value = value);
    if (this.iterating > 0) raise(RUNTIME_ERROR, "can't add a new key into hash during iteration");
    const slot = { identity, key: key instanceof RString && !key.frozen ? frozenString(key.text) : key, value };
    if (this.table !== null || this.list.length >= LONGEST_LIST) {
      if (this.asTable().set(identity, slot).size > MAX_ITEMS) outOfMemory();
    } else if (this.list === NO_ENTRIES) this.list = [slot];
    else this.list.push(slot);
  }

  /** Gives the value that the key had, or undefined. */
  delete(key: Value): Value | undefined {
    const identity = identityOf(key);
    const known = this.find(identity);
    if (known !== undefined) this.asTable().delete(identity);
    return known?.value;
  }

  clear(): void {
    this.list = NO_ENTRIES;
    this.table?.clear();
  }

  /** The iterator is live: it skips entries that are deleted meanwhile. */
  entries(): IterableIterator<Entry> {
    return this.asTable().values();
  }

  /** The entries as they are now, for a caller that only reads them. */
  snapshot(): readonly Entry[] {
    return this.table === null ? this.list : [...this.table.values()];
  }

  private find(identity: unknown): Slot | undefined {
    const { table, list } = this;
    if (table !== null) return table.get(identity);
    for (let i = 0; i < list.length; i++) if (list[i].identity === identity) return list[i];
    return undefined;
  }

  private asTable(): Map<unknown, Slot> {
    if (this.table !== null) return this.table;
    this.table = new Map();
    for (const slot of this.list) this.table.set(slot.identity, slot);
    this.list = NO_ENTRIES;
    return this.table;
  }
}
Object.assign(RHash.prototype, { rubyClass: HASH, defaultValue: null, defaultProc: null, iterating: 0 });

export function frozenString(text: string): RString {
  const string = new RString(text);
  string.frozen = true;
  return string;
}

/**
 * Gives what a Map or Set can compare in place of Ruby's `eql?`. A String stands for itself, and the marks of the other
 * kinds are past 0xff, so they are in no String. A handler that defines `hash` or `eql?` runs in the VM.
 */
export function identityOf(value: Value): unknown {
  if (value instanceof RString) {
    if (value.text.length > 256) charge(value.text.length >> 4);
    return value.text;
  }
  if (typeof value === 'string') return `\u0100${value}`;
  return value instanceof RObject && isComparedByValue(value) ? spell(value) : value;
}

function isComparedByValue(value: RObject): boolean {
  return (
    value instanceof RFloat ||
    value instanceof RArray ||
    value instanceof RHash ||
    value instanceof RRange ||
    'identity' in value
  );
}

const serials = new WeakMap<RObject, number>();
let lastSerial = 0;

function spell(value: Value): string {
  charge(value instanceof RString ? 1 + (value.text.length >> 4) : 1);
  if (value instanceof RString) return `\u0101${value.text}`;
  if (!(value instanceof RObject)) return typeof value === 'string' ? `\u0100${value}` : `\u0102${value}`;
  if (value instanceof RFloat) return `\u0103${Object.is(value.value, -0) ? '-0' : value.value}`;
  if (value instanceof RArray) return `\u0104${value.items.map(spell).join('')}\u0105`;
  if (value instanceof RRange) return `\u0106${value.excludesEnd}${spell(value.begin)}${spell(value.end)}`;
  if (value instanceof RHash) {
    const pairs = Array.from(value.entries(), (entry) => spell(entry.key) + spell(entry.value));
    return `\u0107${pairs.sort().join('')}\u0105`;
  }
  if ('identity' in value) return `\u0108${value.rubyClass.name} ${(value as HasIdentity).identity()}`;
  if (!serials.has(value)) serials.set(value, ++lastSerial);
  return `\u0109${serials.get(value)}`;
}
