// The state that the handlers of one program share: constants, globals, and the methods that they define.
import { OBJECT, RClass, newClass, newModule } from '../objects/classes.js';
import { NAME_ERROR, NO_METHOD_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import type { Method } from '../objects/methods.js';
import type { Caller, RProc } from '../objects/proc.js';
import { MainObject, checkFrozen, describeReceiver, inspect, invoke } from '../objects/send.js';
import { type Value, classOf } from '../objects/values.js';
import type { Result } from '../objects/wait.js';

export class World {
  readonly main = new MainObject();
  readonly globals = new Map<string, Value>();
  /** The scripts that `require` has begun, by index. */
  readonly required = new Set<number>();
  /** Methods that are defined outside any class. Ruby puts them in Object, which here is shared by all programs. */
  readonly functions = new Map<string, Method>();
  private readonly constants = new Map<RClass, Map<string, Value>>();

  constructor(private readonly privateNames: string[]) {}

  /** A call with a receiver. */
  send(self: Value, name: string, args: Value[], block: RProc | null, caller: Caller): Result {
    const method = classOf(self).find(name);
    if (method !== undefined && !method.isPrivate) return invoke(method, self, args, block, caller);
    const isPrivate = method !== undefined || this.functions.has(name) || this.privateNames.includes(name);
    const problem = isPrivate ? `private method '${name}' called` : `undefined method '${name}'`;
    raise(NO_METHOD_ERROR, `${problem} for ${describeReceiver(self)}`);
  }

  /** A call on `self`. `isBare` says that it was written as a local variable would be. */
  call(self: Value, name: string, args: Value[], block: RProc | null, caller: Caller, isBare = false): Result {
    const method = classOf(self).find(name) ?? this.functions.get(name);
    if (method !== undefined) return invoke(method, self, args, block, caller);
    if (isBare) raise(NAME_ERROR, `undefined local variable or method '${name}' for ${describeReceiver(self)}`);
    raise(NO_METHOD_ERROR, `undefined method '${name}' for ${describeReceiver(self)}`);
  }

  /** `owner` holds the method that says `super`. */
  callSuper(owner: RClass, self: Value, name: string, args: Value[], block: RProc | null, caller: Caller): Result {
    const { ancestors } = classOf(self);
    const above = ancestors.slice(ancestors.indexOf(owner) + 1).find((each) => each.methods.has(name));
    const method = above?.methods.get(name) ?? this.functions.get(name);
    if (method !== undefined) return invoke(method, self, args, block, caller);
    raise(NO_METHOD_ERROR, `super: no superclass method '${name}' for ${describeReceiver(self)}`);
  }

  /** Looks in the classes that enclose the code, innermost first, then in its ancestors, then at the top. */
  constant(name: string, ...nesting: RClass[]): Value {
    let value = this.findConstant(name, nesting);
    if (value === undefined && nesting.length > 0) value = this.findConstant(name, nesting[0].ancestors);
    if (value === undefined) value = this.constants.get(OBJECT)?.get(name);
    return value === undefined ? missingConstant(nesting[0] ?? OBJECT, name) : value;
  }

  /** `owner::name`. */
  constantIn(owner: Value, name: string): Value {
    const module = checkModule(owner);
    const value = this.findConstant(name, module === OBJECT ? [OBJECT] : module.ancestors.filter(isNotObject));
    return value === undefined ? missingConstant(module, name) : value;
  }

  setConstant(owner: RClass, name: string, value: Value): void {
    checkFrozen(owner);
    const table = this.constants.get(owner) ?? new Map<string, Value>();
    this.constants.set(owner, table.set(name, value));
  }

  /** Makes a class or a module, or opens it again. */
  open(kind: 'class' | 'module', outer: Value, name: string, parent?: Value): RClass {
    const owner = checkModule(outer);
    if (parent !== undefined && !(parent instanceof RClass && parent.kind === 'class'))
      raise(TYPE_ERROR, `superclass must be an instance of Class (given ${describeReceiver(parent)})`);
    const known = this.constants.get(owner)?.get(name);
    if (known !== undefined) {
      if (!(known instanceof RClass) || known.kind !== kind) raise(TYPE_ERROR, `${name} is not a ${kind}`);
      if (parent !== undefined && known.parent !== parent) raise(TYPE_ERROR, `superclass mismatch for class ${name}`);
      return known;
    }
    const fullName = owner === OBJECT ? name : `${owner.name}::${name}`;
    const made = kind === 'class' ? newClass(fullName, parent) : newModule(fullName);
    made.isBuiltIn = false;
    this.setConstant(owner, name, made);
    return made;
  }

  private findConstant(name: string, owners: RClass[]): Value | undefined {
    for (const owner of owners) {
      const value = this.constants.get(owner)?.get(name);
      if (value !== undefined) return value;
    }
    return undefined;
  }
}

function isNotObject(each: RClass): boolean {
  return each !== OBJECT;
}

function checkModule(value: Value): RClass {
  return value instanceof RClass ? value : raise(TYPE_ERROR, `${inspect(value)} is not a class/module`);
}

function missingConstant(owner: RClass, name: string): never {
  raise(NAME_ERROR, `uninitialized constant ${owner === OBJECT ? '' : `${owner.name}::`}${name}`);
}
