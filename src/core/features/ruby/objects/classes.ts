// Objects, classes and modules. The classes here are shared by every handler in the process, and no handler can change them.
import type { Method } from './methods.js';
import type { Value } from './values.js';

/** Anything but nil, true, false, an Integer or a Symbol. A class with state of its own extends this. */
export class RObject {
  declare rubyClass: RClass;
  declare frozen: boolean;
  /** The instance variables, by their names with the `@`. */
  declare variables: Map<string, Value> | null;

  /**
   * This constructor meets objects of every shape, which makes V8 slow at each field that it sets. So the defaults are
   * on the prototype, and the commonest kinds of object keep their class on theirs and pass none here.
   */
  constructor(rubyClass?: RClass) {
    if (rubyClass !== undefined) this.rubyClass = rubyClass;
  }
}
RObject.prototype.frozen = false;
RObject.prototype.variables = null;

/** Counts the changes to classes, each of which makes every remembered lookup stale. */
let edition = 0;

export function forgetLookups(): void {
  edition++;
}

/** A class or a module. Its `rubyClass` is its singleton class, which holds methods such as `File.read`. */
export class RClass extends RObject {
  readonly methods = new Map<string, Method>();
  /** The class itself, then the modules that it includes, then its parent's ancestors. */
  ancestors: RClass[];
  /** Makes an instance for `new`. Null if only the library can make one. */
  allocate: ((rubyClass: RClass) => RObject) | null;
  private readonly found = new Map<string, Method>();
  private foundIn = 0;
  /** False for a class that a handler defines. */
  isBuiltIn = true;

  constructor(
    readonly name: string,
    readonly parent: RClass | null,
    readonly kind: 'class' | 'module' | 'singleton',
    singleton: RClass | null,
  ) {
    super(singleton as RClass);
    this.ancestors = [this, ...(parent?.ancestors ?? [])];
    this.allocate = parent?.allocate ?? null;
  }

  find(name: string): Method | undefined {
    if (this.foundIn !== edition) {
      this.found.clear();
      this.foundIn = edition;
    }
    let method = this.found.get(name);
    if (method !== undefined) return method;
    method = this.ancestors.find((each) => each.methods.has(name))?.methods.get(name);
    if (method !== undefined) this.found.set(name, method);
    return method;
  }

  inherits(other: RClass): boolean {
    return this === other || this.ancestors.includes(other);
  }
}

// The first four classes need each other, so they get their singleton classes afterwards.
export const KERNEL = new RClass('Kernel', null, 'module', null);
export const OBJECT = new RClass('Object', null, 'class', null);
OBJECT.ancestors.push(KERNEL);
export const MODULE = new RClass('Module', OBJECT, 'class', null);
export const CLASS = new RClass('Class', MODULE, 'class', null);
KERNEL.rubyClass = singletonClass('Kernel', MODULE);
OBJECT.rubyClass = singletonClass('Object', CLASS);
MODULE.rubyClass = singletonClass('Module', OBJECT.rubyClass);
CLASS.rubyClass = singletonClass('Class', MODULE.rubyClass);

export function singletonClass(name: string, parent: RClass): RClass {
  return new RClass(`#<Class:${name}>`, parent, 'singleton', CLASS);
}

/** `name` is the full name, such as `JSON::ParserError`. */
export function newClass(name: string, parent: RClass = OBJECT, ...modules: RClass[]): RClass {
  const made = new RClass(name, parent, 'class', singletonClass(name, parent.rubyClass));
  made.ancestors.splice(1, 0, ...modules);
  return made;
}

export function newModule(name: string): RClass {
  return new RClass(name, null, 'module', singletonClass(name, MODULE));
}

export const COMPARABLE = newModule('Comparable');
export const ENUMERABLE = newModule('Enumerable');
export const NIL = newClass('NilClass');
export const TRUE = newClass('TrueClass');
export const FALSE = newClass('FalseClass');
export const NUMERIC = newClass('Numeric', OBJECT, COMPARABLE);
export const INTEGER = newClass('Integer', NUMERIC);
export const FLOAT = newClass('Float', NUMERIC);
export const STRING = newClass('String', OBJECT, COMPARABLE);
export const SYMBOL = newClass('Symbol', OBJECT, COMPARABLE);
export const ARRAY = newClass('Array', OBJECT, ENUMERABLE);
export const HASH = newClass('Hash', OBJECT, ENUMERABLE);
export const RANGE = newClass('Range', OBJECT, ENUMERABLE);
export const PROC = newClass('Proc');
