// The rule of the closed world: a call is compiled only if it is right for every class that may receive it.
import { CONSTANTS } from '../compiled/built-ins.js';
import { allocatorOf } from '../kernel/module.js';
import { CLASS, RClass } from '../objects/classes.js';
import { EXCEPTION } from '../objects/exceptions.js';
import type { CallShape, Method } from '../objects/methods.js';
import { visibilityInVm } from './cruby.js';

export interface CallFacts extends CallShape {
  name: string;
  /** It has no receiver but `self`, and so may call a private method. */
  isOnSelf: boolean;
  /** The names of its keyword arguments. Null if they are not all plain symbols. */
  keywords: string[] | null;
}

/** The library's methods that the call may reach, or else the name of one that the library lacks in this form. */
export function admit(call: CallFacts, kinds: RClass[]): Method[] | string {
  const reached: Method[] = [];
  for (const kind of kinds) {
    const visibility = visibilityInVm(kind, call.name);
    if (visibility === null || (visibility === 'private' && !call.isOnSelf)) continue;
    const method = kind.find(call.name);
    if (method === undefined || (method.isPrivate && visibility === 'public')) return `${labelOf(kind, call.name)}`;
    if (!accepts(method, call) || !canInstantiate(kind, method, call))
      return `this form of ${labelOf(kind, call.name)}`;
    reached.push(method);
  }
  return reached;
}

/** Whether `respond_to?(name)` gives the VM's answer for each of these classes. */
export function answersAlike(name: string, kinds: RClass[]): boolean {
  return kinds.every((kind) => {
    const method = kind.find(name);
    return (visibilityInVm(kind, name) === 'public') === (method !== undefined && !method.isPrivate);
  });
}

/** Whether a handler may make objects of this built-in class with `new`, or inherit from it. */
export function isConstructible(rubyClass: RClass): boolean {
  const isOfSystem = rubyClass.ancestors.some(({ name }) => name === 'SystemCallError');
  return allocatorOf(rubyClass) !== null && !isOfSystem;
}

function accepts(method: Method, call: CallFacts): boolean {
  if (method.block === 'required' && !call.hasBlock) return false;
  const { keywords: known } = method;
  if (known !== undefined && !call.keywords?.every((name) => known.includes(name))) return false;
  // Keywords that a method does not declare are one more argument, a hash.
  const isExtra = known === undefined && call.keywords?.length !== 0;
  return method.admits?.(isExtra ? { ...call, args: call.args && [...call.args, undefined] } : call) ?? true;
}

function canInstantiate(kind: RClass, method: Method, call: CallFacts): boolean {
  if (kind.kind !== 'singleton' || method !== CLASS.methods.get('new')) return true;
  const made = [...CONSTANTS.values()].find((value) => value instanceof RClass && value.rubyClass === kind);
  if (!(made instanceof RClass) || !isConstructible(made)) return false;
  return !made.inherits(EXCEPTION) || (call.args !== null && call.args.length <= 1 && call.keywords?.length === 0);
}

function labelOf({ name: owner, kind }: RClass, name: string): string {
  return kind === 'singleton' ? `${owner.slice('#<Class:'.length, -1)}.${name}` : `${owner}#${name}`;
}
