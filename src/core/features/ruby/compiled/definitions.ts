// What a handler can do to its own classes, and to the variables of its objects.
import { RClass, RObject, forgetLookups, singletonClass } from '../objects/classes.js';
import { NAME_ERROR, TYPE_ERROR, raise } from '../objects/exceptions.js';
import { type Body, type Method, method } from '../objects/methods.js';
import { checkFrozen, defaultText, realClassOf } from '../objects/send.js';
import type { Value } from '../objects/values.js';

/** The body checks its own arguments, so that an error names the line of the `def`. */
export function methodOf(run: Body, isPrivate: boolean): Method {
  return { run, least: 0, most: Infinity, block: 'optional', isPrivate };
}

export function define(owner: RClass, name: string, defined: Method): void {
  checkFrozen(owner);
  owner.methods.set(name, defined);
  forgetLookups();
}

export function singletonOf(object: Value): RClass {
  if (!(object instanceof RObject)) raise(TYPE_ERROR, "can't define singleton");
  checkFrozen(object);
  if (object.rubyClass.kind !== 'singleton') object.rubyClass = singletonClass(defaultText(object), object.rubyClass);
  return object.rubyClass;
}

export function defineReader(owner: RClass, name: string, isPrivate: boolean): void {
  const variable = `@${name}`;
  define(
    owner,
    name,
    method(0, (self) => getVariable(self as RObject, variable), { isPrivate }),
  );
}

export function defineWriter(owner: RClass, name: string, isPrivate: boolean): void {
  const variable = `@${name}`;
  define(
    owner,
    `${name}=`,
    method(1, (self, [value]) => setVariable(self as RObject, variable, value), { isPrivate }),
  );
}

/** Gives `target` a copy of a method of `owner`. An alias, `private :name` and `module_function :name` all do that. */
export function copyMethod(owner: RClass, name: string, target: RClass, newName: string, isPrivate?: boolean): void {
  const found = owner.find(name);
  if (found === undefined) raise(NAME_ERROR, `undefined method '${name}' for ${owner.kind} '${owner.name}'`);
  define(target, newName, { ...found, isPrivate: isPrivate ?? found.isPrivate });
}

/** The compiler admits this only in the first body of a class, so the class has no subclass yet. */
export function include(owner: RClass, module: Value): void {
  if (!(module instanceof RClass && module.kind === 'module'))
    raise(TYPE_ERROR, `wrong argument type ${realClassOf(module).name} (expected module)`);
  owner.ancestors.splice(1, 0, ...module.ancestors.filter((each) => !owner.inherits(each)));
  forgetLookups();
}

export function getVariable(self: RObject, name: string): Value {
  return self.variables?.get(name) ?? null;
}

export function setVariable(self: RObject, name: string, value: Value): Value {
  checkFrozen(self);
  (self.variables ??= new Map()).set(name, value);
  return value;
}

/** The class that has a `@@name`, which is kept among its instance variables. */
function classVariableHolder(owner: RClass, name: string): RClass | undefined {
  return owner.ancestors.findLast((each) => each.variables?.has(name));
}

export function getClassVariable(owner: RClass, name: string, mayBeUnset: boolean): Value {
  const holder = classVariableHolder(owner, name);
  if (holder !== undefined) return getVariable(holder, name);
  return mayBeUnset ? null : raise(NAME_ERROR, `uninitialized class variable ${name} in ${owner.name}`);
}

export function setClassVariable(owner: RClass, name: string, value: Value): void {
  setVariable(classVariableHolder(owner, name) ?? owner, name, value);
}
