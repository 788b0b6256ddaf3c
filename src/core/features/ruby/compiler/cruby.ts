// What the VM's Ruby has, by name. scripts/ruby-names.js asks the VM, and writes the answers to the file that is read here.
import { readFileSync } from 'node:fs';
import { PACKAGE_ROOT } from '../../../system/version.js';
import type { RClass } from '../objects/classes.js';

/** Each list is names with spaces between them. */
interface Names {
  /** For each class and singleton class of the compiled engine, its ancestors in the VM. */
  ancestors: Record<string, string>;
  /** For each of those ancestors, the methods that it defines itself. */
  public: Record<string, string>;
  private: Record<string, string>;
  constants: string;
  globals: string;
  /** What `require` finds in Ruby's default library. */
  libraries: string;
}

const names = JSON.parse(readFileSync(`${PACKAGE_ROOT}/share/h2o/ruby-names.json`, 'utf8')) as Names;

/** Null for a name that the class does not have. */
export function visibilityInVm(kind: RClass, name: string): 'public' | 'private' | null {
  // H2O's own classes are not listed. They have the methods that the engine gives them, and those of their parents.
  if (!Object.hasOwn(names.ancestors, kind.name)) {
    const own = kind.methods.get(name);
    if (own !== undefined) return own.isPrivate ? 'private' : 'public';
    const modules = kind.ancestors.slice(1, kind.ancestors.indexOf(kind.parent as RClass));
    return modules.some((each) => has(names.public[each.name], name))
      ? 'public'
      : visibilityInVm(kind.parent as RClass, name);
  }
  for (const ancestor of names.ancestors[kind.name].split(' ')) {
    if (has(names.public[ancestor], name)) return 'public';
    if (has(names.private[ancestor], name)) return 'private';
  }
  return null;
}

export function isVmMethod(name: string): boolean {
  return Object.values(names.public).some((list) => has(list, name));
}

export function isVmConstant(name: string): boolean {
  return has(names.constants, name);
}

export function isVmGlobal(name: string): boolean {
  return has(names.globals, name);
}

export function isVmLibrary(name: string): boolean {
  return has(names.libraries, name);
}

function has(list: string | undefined, name: string): boolean {
  return list !== undefined && ` ${list} `.includes(` ${name} `);
}
