// What a program defines, gathered before any of it is compiled.
import * as ruby from '@ruby/prism/src/nodes.js';
import { CONSTANTS } from '../compiled/built-ins.js';
import type { Value } from '../objects/values.js';
import { argumentsOf, isCommand, isNew, literalOf } from '../syntax.js';
import { type Source, pathOf, procLiteralOf, unwrap } from './source.js';

/** Methods that Ruby calls by itself, or that the compiler treats as syntax. A handler that defines one runs in the VM. */
export const HOOKS = new Set(
  `method_missing respond_to_missing? respond_to? const_missing inherited included extended prepended method_added
  singleton_method_added initialize_copy initialize_dup initialize_clone dup exception backtrace coerce hash eql? equal? !
  to_a to_ary to_str to_hash to_int to_i to_f to_proc to_path to_io to_regexp to_json succ dig =~ proc lambda raise fail
  require require_relative block_given? private public module_function include extend attr_reader attr_writer
  attr_accessor alias_method __dir__`.split(/\s+/),
);

/** What is known of the values that a variable is given. */
export type Origin = 'exception' | 'proc' | 'object' | 'other';
export type ModuleNode = ruby.ClassNode | ruby.ModuleNode;

export class Survey {
  /** The names of the methods that the program defines, in any class. */
  readonly methods = new Set<string>();
  /** The bodies of its classes and modules, and the constants that it assigns, by their last names. */
  readonly modules = new Map<string, ModuleNode[]>();
  readonly constants = new Set<string>();
  /** Every constant that it reads, every method that it calls, and every symbol, which may name a method. */
  readonly mentions = new Set<string>();
  /** `Class#name` and `Class.name` for each method that stands directly in a body. */
  private readonly members = new Set<string>();
  /** The variable that each node reads or writes, and what is known of each variable. */
  private readonly keys = new Map<ruby.Node, string>();
  private readonly origins = new Map<string, Set<Origin>>();
  private readonly writes: ruby.LocalVariableWriteNode[] = [];

  constructor(readonly sources: Source[]) {
    for (const source of sources) for (const node of source.nodes) this.noteVariable(node, source);
    this.noteWrites();
    for (const source of sources) for (const node of source.nodes) this.noteDefinition(node, source);
  }

  /** The value of a constant that the engine has, or undefined. */
  builtIn(node: ruby.Node | null): Value | undefined {
    return CONSTANTS.get(pathOf(node) ?? '');
  }

  /** The bodies of the class or module that a constant names, if it can name nothing else. */
  moduleNamed(node: ruby.Node | null): ModuleNode[] | undefined {
    const name = pathOf(node)?.split('::').at(-1);
    return name === undefined || this.constants.has(name) || this.builtIn(node) ? undefined : this.modules.get(name);
  }

  defines(module: ModuleNode, isSingleton: boolean, name: string): boolean {
    return this.modules.get(module.name)?.length === 1 && this.members.has(memberKey(module, isSingleton, name));
  }

  originOf(node: ruby.Node): Origin {
    const inner = unwrap(node);
    if (procLiteralOf(inner) !== null || inner instanceof ruby.NilNode) return 'proc';
    if (isNew(inner, 'Object')) return 'object';
    const origins = /(Variable|Constant)ReadNode$/.test(inner.constructor.name) ? this.originsOf(inner) : [];
    return origins.length === 1 ? origins[0] : 'other';
  }

  originsOf(variable: ruby.Node): Origin[] {
    return [...(this.origins.get(this.keys.get(variable) ?? '') ?? [])];
  }

  /** Local variables of one name count as one within a method or a script, and other variables everywhere. */
  private noteVariable(node: ruby.Node, source: Source): void {
    const type = node.constructor.name;
    if (!('name' in node) || !/Variable|Constant|Parameter/.test(type)) return;
    const parent = source.parentOf(node);
    // The receiver of `def object.name` is outside that method.
    const inner = parent instanceof ruby.DefNode && parent.receiver === node ? parent : node;
    const home = /LocalVariable|Parameter/.test(type) && (source.enclosing(inner, ruby.DefNode) ?? source.parsed.value);
    const key = home ? `${node.name} ${this.sources.indexOf(source)} ${home.nodeID}` : String(node.name);
    this.keys.set(node, key);
    if (node instanceof ruby.BlockParameterNode) this.addOrigin(key, 'proc');
    else if (parent instanceof ruby.RescueNode && parent.reference === node) this.addOrigin(key, 'exception');
    else if (/(Variable|Constant)(Or)?WriteNode$/.test(type)) this.writes.push(node as ruby.LocalVariableWriteNode);
    else if (/(Write|Target|Parameter)Node$/.test(type)) this.addOrigin(key, 'other');
  }

  /** A copy of another variable is known only if that is a block parameter which is never assigned. */
  private noteWrites(): void {
    const written = new Set(this.writes.map((write) => this.keys.get(write)));
    for (const write of this.writes) {
      const key = this.keys.get(unwrap(write.value));
      const origin = this.originOf(write.value);
      const isBlock = origin === 'proc' && key?.includes(' ') && !written.has(key);
      this.addOrigin(this.keys.get(write) as string, key === undefined || isBlock ? origin : 'other');
    }
  }

  private addOrigin(key: string, origin: Origin): void {
    this.origins.set(key, (this.origins.get(key) ?? new Set<Origin>()).add(origin));
  }

  private noteDefinition(node: ruby.Node, source: Source): void {
    if (node instanceof ruby.ClassNode || node instanceof ruby.ModuleNode)
      this.modules.set(node.name, [...(this.modules.get(node.name) ?? []), node]);
    else if (node instanceof ruby.ConstantWriteNode || node instanceof ruby.ConstantTargetNode)
      this.constants.add(node.name);
    else if (node instanceof ruby.CallNode || node instanceof ruby.ConstantReadNode) this.mentions.add(node.name);
    else if (node instanceof ruby.SymbolNode) this.mentions.add(node.unescaped.value);
    else if (node instanceof ruby.ConstantPathNode) this.mentions.add(node.name as string);
    for (const name of methodsDefinedBy(node)) {
      if (HOOKS.has(name)) source.refuse(node, `it defines \`${name}\`, which has a meaning of its own to Ruby`);
      this.methods.add(name);
      if (!(node instanceof ruby.DefNode) && name.endsWith('=')) this.addOrigin(`@${name.slice(0, -1)}`, 'other');
      const body = source.enclosing(node, ruby.ClassNode, ruby.ModuleNode, ruby.SingletonClassNode, ruby.DefNode);
      const module = source.moduleAround(node);
      const receiver = node instanceof ruby.DefNode ? node.receiver : null;
      if (module === undefined || body instanceof ruby.DefNode || (receiver && !(receiver instanceof ruby.SelfNode)))
        continue;
      this.members.add(memberKey(module, receiver !== null || body instanceof ruby.SingletonClassNode, name));
    }
  }
}

function memberKey(module: ModuleNode, isSingleton: boolean, name: string): string {
  return `${module.name}${isSingleton ? '.' : '#'}${name}`;
}

function methodsDefinedBy(node: ruby.Node): string[] {
  if (node instanceof ruby.DefNode) return [node.name];
  if (node instanceof ruby.AliasMethodNode) return [literalOf(node.newName) ?? ''];
  if (!(node instanceof ruby.CallNode) || node.receiver !== null) return [];
  const names = argumentsOf(node).map((each) => literalOf(each) ?? '');
  if (isCommand(node, 'alias_method')) return names.slice(0, 1);
  const readers = /^attr_(reader|accessor)$/.test(node.name) ? names : [];
  return [...readers, ...(/^attr_(writer|accessor)$/.test(node.name) ? names.map((name) => `${name}=`) : [])];
}
