// Handlers in a VM share their constants, globals, top-level methods and files. So those that might notice one another
// form a group, which is compiled as one program or else goes to the VM whole.
import * as ruby from '@ruby/prism/src/nodes.js';
import { isVmConstant, isVmMethod } from './cruby.js';
import { type Unit, changesPath } from './requires.js';
import { type Source, pathOf } from './source.js';
import { HOOKS } from './survey.js';

/** Calls that can reach a name which is not written in the code. */
const REFLECTION = new Set(
  `eval instance_eval class_eval module_eval binding load autoload send __send__ public_send const_get const_set
  const_defined? constants global_variables instance_variable_get instance_variable_set each_object`.split(/\s+/),
);
const CLASS_CHANGES = new Set(
  `class_eval module_eval class_exec prepend include extend define_method define_singleton_method alias_method
  undef_method remove_method send singleton_class`.split(/\s+/),
);
const ENV_CHANGES = new Set(['[]=', 'store', 'delete', 'update', 'merge!', 'replace', 'clear']);
/** Stands for a change to the core classes, which every handler would notice. */
const CORE = 'the core classes';
/** Stands for all that handlers define, which one that uses reflection may reach. */
const ANY_STATE = 'state that may be reached by name';

interface Names {
  defines: Set<string>;
  uses: Set<string>;
}

export interface Group {
  /** In the order of the configuration. */
  units: Unit[];
  /** For each unit, one thing that it has in common with another. */
  links: Map<Unit, string>;
}

export function groupsOf(units: Unit[]): Group[] {
  const all = units.map(namesOf);
  const leaders = units.map((_, index) => index);
  const leaderOf = (index: number): number =>
    leaders[index] === index ? index : (leaders[index] = leaderOf(leaders[index]));
  const definers = new Map<string, number>();
  const links = new Map<Unit, string>();
  all.forEach(({ defines }, index) => defines.forEach((name) => definers.set(name, index)));
  all.forEach(({ defines, uses }, index) => {
    for (const name of [...defines, ...uses]) {
      const definer = definers.get(name);
      if (definer === undefined || definer === index) continue;
      leaders[leaderOf(index)] = leaderOf(definer);
      for (const unit of [units[index], units[definer]]) if (!links.has(unit)) links.set(unit, name);
    }
  });
  const groups = new Map<number, Group>();
  units.forEach((unit, index) => {
    const group = groups.get(leaderOf(index)) ?? { units: [], links };
    groups.set(leaderOf(index), group);
    group.units.push(unit);
  });
  return [...groups.values()];
}

function namesOf({ handler, files, loadsUnknownCode }: Unit): Names {
  const names: Names = { defines: new Set(), uses: new Set([CORE]) };
  const ownFiles = [...files].filter((file) => !file.isBundled);
  for (const file of ownFiles) names.defines.add(`the file ${file.script.at.file}`);
  for (const source of [handler, ...ownFiles]) for (const node of source.nodes) noteNames(node, source, names);
  if (loadsUnknownCode) names.defines.add(ANY_STATE);
  if (names.defines.size > 0) names.uses.add(ANY_STATE);
  return names;
}

function noteNames(node: ruby.Node, source: Source, { defines, uses }: Names): void {
  const type = node.constructor.name;
  const name = 'name' in node ? String(node.name) : '';
  if (changesPath(node)) defines.add(node instanceof ruby.CallNode ? CORE : 'the load path');
  if (type.startsWith('GlobalVariable') || (type.startsWith('InstanceVariable') && !source.moduleAround(node))) {
    (type.endsWith('ReadNode') ? uses : defines).add(name);
    if (!['$stderr', '$stdout', '$H2O_ROOT', '$!', '$~'].includes(name)) uses.add(ANY_STATE);
  } else if (node instanceof ruby.ConstantReadNode || node instanceof ruby.ConstantPathNode) {
    uses.add(name);
  } else if (node instanceof ruby.ClassNode || node instanceof ruby.ModuleNode) {
    if (isCore(node, source) && changesCore(node)) defines.add(CORE);
    else if (!source.moduleAround(node) && !isCore(node, source)) defines.add(name);
  } else if (type.startsWith('Constant') && name !== '') {
    if (!source.moduleAround(node)) defines.add(name);
  } else if (node instanceof ruby.ConstantPathWriteNode) {
    defines.add(node.target.name as string);
  } else if (node instanceof ruby.DefNode) {
    const module = source.moduleAround(node);
    const isTopLevel = module === undefined && !(node.receiver instanceof ruby.LocalVariableReadNode);
    if (isTopLevel || (module && isCore(module, source))) defines.add(HOOKS.has(name) ? CORE : `the method ${name}`);
  } else if (node instanceof ruby.CallNode) {
    noteCall(node, source, { defines, uses });
  }
}

function noteCall(call: ruby.CallNode, source: Source, { defines, uses }: Names): void {
  const { name, receiver } = call;
  const target = pathOf(receiver);
  uses.add(`the method ${name}`);
  if (name === 'require' && source.requires.get(call) !== null) uses.add('the load path');
  if (REFLECTION.has(name)) defines.add(ANY_STATE);
  if (target === 'ENV' && ENV_CHANGES.has(name)) defines.add(CORE);
  const isOnCore = target === null ? receiver === null && !source.moduleAround(call) : isVmConstant(target);
  if (isOnCore && CLASS_CHANGES.has(name) && (target !== null || name !== 'send')) defines.add(CORE);
}

function isCore(module: ruby.ClassNode | ruby.ModuleNode, source: Source): boolean {
  return !source.moduleAround(module) && isVmConstant((pathOf(module.constantPath) ?? '').split('::')[0]);
}

/** A method that is only added to a core class matters to none but those who call it. */
function changesCore({ body }: ruby.ClassNode | ruby.ModuleNode): boolean {
  const statements = body instanceof ruby.StatementsNode ? body.body : body === null ? [] : [body];
  return statements.some((each) => !(each instanceof ruby.DefNode) || isVmMethod(each.name));
}
