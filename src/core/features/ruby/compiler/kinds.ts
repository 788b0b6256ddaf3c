// Which built-in classes the value of an expression may have. A call must be right for each of them, so the fewer the
// better. Most expressions may have any class whose objects the program can get hold of.
import * as ruby from '@ruby/prism/src/nodes.js';
import { ACL_REQUEST, ACL_RULES } from '../compiled/acl.js';
import { CONSTANTS, METHOD_TABLES } from '../compiled/built-ins.js';
import { STANDARD_ERROR_STREAM } from '../compiled/output.js';
import { REGEXP } from '../library/regexp.js';
import * as classes from '../objects/classes.js';
import { EXCEPTION } from '../objects/exceptions.js';
import { classOf } from '../objects/values.js';
import { argumentsOf, literalOf } from '../syntax.js';
import { type NodeType, type Source, pathOf, procLiteralOf, unwrap } from './source.js';
import type { ModuleNode, Survey } from './survey.js';

const { CLASS, MODULE, OBJECT, RClass } = classes;
type RClass = classes.RClass;

const LITERALS = new Map<NodeType, RClass>([
  [ruby.StringNode, classes.STRING],
  [ruby.InterpolatedStringNode, classes.STRING],
  [ruby.SymbolNode, classes.SYMBOL],
  [ruby.IntegerNode, classes.INTEGER],
  [ruby.FloatNode, classes.FLOAT],
  [ruby.ArrayNode, classes.ARRAY],
  [ruby.HashNode, classes.HASH],
  [ruby.RangeNode, classes.RANGE],
  [ruby.RegularExpressionNode, REGEXP],
  [ruby.InterpolatedRegularExpressionNode, REGEXP],
]);
/** Classes whose objects exist only in a program that mentions one of these. Any other goes by its own first name. */
const MADE_BY: Record<string, string[] | undefined> = {
  'Time': ['Time', 'File'],
  'File': ['open'],
  'H2O::App': ['next', 'reprocess'],
  'H2O::HttpRequest': ['next', 'reprocess', 'http_request'],
  'H2O::HttpInputStream': ['next', 'reprocess', 'http_request'],
  'H2O::Acl': ['acl'],
  'H2O::Channel': ['Channel', 'Host'],
};
const ALWAYS =
  /^(NilClass|TrueClass|FalseClass|Integer|Float|String|Symbol|Array|Hash|Range|Regexp|MatchData|Proc|Object|H2O::InputStream)$/;
/** Calls that give their receiver to other code, and calls that do not do so with their arguments. */
const PASS_ON_RECEIVER = new Set(['tap', 'then', 'yield_self', 'itself', 'dup', 'clone', 'freeze', '<<', 'flush']);
const KEEP_NO_ARGUMENT =
  /^(is_a\?|kind_of\?|instance_of\?|raise|fail|include|extend|puts|warn|print|[=!]==?|(hex|base64)?digest)$/;
const RULES = new Set(['allow', 'deny', 'redirect', 'respond', 'use']);

export class Kinds {
  /** What an expression of which nothing is known may be. */
  readonly anything: RClass[];
  /** An Enumerator exists only as the result of a call that has no block, where it is the receiver of the next. */
  readonly enumerator: RClass[];
  private readonly exceptions: RClass[];
  private readonly singletons: RClass[];

  constructor(private readonly survey: Survey) {
    const named = [...CONSTANTS.values()].filter((value) => value instanceof RClass);
    const all = [...new Set([...named, ...Array.from(METHOD_TABLES, ({ owner }) => owner)])];
    this.enumerator = all.filter((each) => each.name === 'Enumerator' && !named.includes(each));
    const everyday = all.filter((each) => ALWAYS.test(each.name) || this.canMake(each));
    this.exceptions = named.filter((each) => each.inherits(EXCEPTION));
    this.singletons = [...everyday, ...this.exceptions].map((each) => each.rubyClass);
    // Classes, exceptions and streams have many methods, but are seldom stored or passed around.
    const loose = new Set(everyday);
    for (const source of survey.sources) {
      for (const node of source.nodes) {
        const isRescued =
          node.constructor.name.endsWith('VariableReadNode') && survey.originsOf(node).includes('exception');
        const kinds = this.known(node, source);
        if (isRescued && kinds === null) for (const kind of this.exceptions) loose.add(kind);
        if (kinds !== null && escapes(node, source)) for (const kind of kinds) loose.add(kind);
        const isOfErrors = literalOf(node) === 'rack.errors' && !isErrorStream(source.enclosing(node, ruby.CallNode));
        if (isOfErrors) loose.add(STANDARD_ERROR_STREAM.rubyClass);
      }
    }
    // An exception class that is passed around may be given `new`.
    if (survey.mentions.has('new')) for (const kind of this.exceptions) if (loose.has(kind.rubyClass)) loose.add(kind);
    this.anything = [...loose];
  }

  of(node: ruby.Node, source: Source): RClass[] {
    return this.known(unwrap(node), source) ?? this.anything;
  }

  /** What `self` may be where the node stands. */
  ofSelf(node: ruby.Node, source: Source): RClass[] {
    const role = aclRoleAt(node, source);
    if (role !== null) return [role];
    const { module, isSingleton } = selfAt(node, source);
    if (module === undefined) return source.enclosing(node, ruby.DefNode) ? [OBJECT, CLASS] : [OBJECT];
    if (isSingleton) return [CLASS];
    return module instanceof ruby.ClassNode ? this.ofInstances([module]) : [OBJECT, CLASS];
  }

  private known(node: ruby.Node, source: Source): RClass[] | null {
    const { survey } = this;
    const literal = procLiteralOf(node) === null ? LITERALS.get(node.constructor as NodeType) : classes.PROC;
    if (literal !== undefined) return [literal];
    if (node instanceof ruby.SelfNode) return this.ofSelf(node, source);
    const builtIn = survey.builtIn(node);
    if (builtIn !== undefined) return [classOf(builtIn)];
    const bodies = survey.moduleNamed(node);
    if (bodies !== undefined) return [bodies.every((body) => body instanceof ruby.ModuleNode) ? MODULE : CLASS];
    if (isErrorStream(node)) return [STANDARD_ERROR_STREAM.rubyClass];
    if (node instanceof ruby.GlobalVariableReadNode && node.name === '$!') return this.exceptions;
    if (survey.originOf(node) === 'exception') return [...this.exceptions, classes.NIL];
    if (!(node instanceof ruby.CallNode)) return null;
    if (node.name === 'class') return node.receiver instanceof ruby.SelfNode ? [CLASS] : this.singletons;
    if (node.name !== 'new' || survey.methods.has('new')) return null;
    const made = survey.builtIn(node.receiver);
    if (made instanceof RClass) return [made];
    const own = survey.moduleNamed(node.receiver);
    return own === undefined ? null : this.ofInstances(own);
  }

  /** The built-in classes that a handler's own class may descend from. */
  private ofInstances(bodies: ModuleNode[], seen = new Set<ModuleNode>()): RClass[] {
    const kinds = [OBJECT];
    for (const body of bodies) {
      if (seen.has(body) || !(body instanceof ruby.ClassNode)) continue;
      seen.add(body);
      const parent = this.survey.builtIn(body.superclass);
      const namesakes = [
        ...(this.survey.modules.get(body.name) ?? []),
        ...(this.survey.moduleNamed(body.superclass) ?? []),
      ];
      kinds.push(...(parent instanceof RClass ? [parent] : this.ofInstances(namesakes, seen)));
    }
    return kinds;
  }

  private canMake(kind: RClass): boolean {
    if (kind.kind !== 'class' || kind.inherits(EXCEPTION) || kind.inherits(MODULE)) return false;
    if ([ACL_RULES, ACL_REQUEST, classes.NUMERIC, ...this.enumerator, STANDARD_ERROR_STREAM.rubyClass].includes(kind))
      return false;
    const [root] = kind.name.split('::');
    // A class such as File has objects only if the library gives it methods.
    if (kind.ancestors.slice(0, -2).every((each) => each.methods.size === 0)) return false;
    if (!CONSTANTS.has(root)) return true;
    if (!(CONSTANTS.get(root) instanceof RClass)) return false;
    return (MADE_BY[kind.name] ?? MADE_BY[root] ?? [root]).some((name) => this.survey.mentions.has(name));
  }
}

/** The class or module that `self` belongs to, and whether `self` is that class itself and not one of its objects. */
export function selfAt(node: ruby.Node, source: Source): { module: ModuleNode | undefined; isSingleton: boolean } {
  const module = source.moduleAround(node);
  const method = source.enclosing(node, ruby.DefNode);
  if (method?.receiver && !(method.receiver instanceof ruby.SelfNode)) return { module: undefined, isSingleton: false };
  const isSingleton = !method || method.receiver !== null || !!source.enclosing(node, ruby.SingletonClassNode);
  return { module, isSingleton };
}

/** The class of the `self` that `acl` gives to a block, or null if the block keeps the `self` around it. */
export function aclRoleOf(block: ruby.Node, source: Source): RClass | null {
  const call = source.parentOf(block);
  if (!(call instanceof ruby.CallNode) || call.receiver !== null) return null;
  if (call.name === 'acl') return ACL_RULES;
  return RULES.has(call.name) && aclRoleAt(call, source) === ACL_RULES ? ACL_REQUEST : null;
}

export function aclRoleAt(node: ruby.Node, source: Source): RClass | null {
  const above = source.enclosing(node, ruby.BlockNode, ruby.DefNode);
  return above instanceof ruby.BlockNode ? (aclRoleOf(above, source) ?? aclRoleAt(above, source)) : null;
}

function isErrorStream(node: ruby.Node | undefined): boolean {
  if (node instanceof ruby.GlobalVariableReadNode) return node.name === '$stderr' || node.name === '$stdout';
  return node instanceof ruby.CallNode && node.name === '[]' && literalOf(argumentsOf(node)[0]) === 'rack.errors';
}

/** Whether the node's value may end up in a variable, a container or a parameter. */
function escapes(node: ruby.Node, source: Source): boolean {
  const parent = source.parentOf(node);
  if (parent instanceof ruby.StatementsNode) {
    const above = source.parentOf(parent);
    if (above instanceof ruby.ParenthesesNode && parent.body.at(-1) === node) return escapes(above, source);
    return !source.isDiscarded(node) && !(above instanceof ruby.EmbeddedStatementsNode);
  }
  if (parent instanceof ruby.CallNode) return PASS_ON_RECEIVER.has(parent.name) && !source.isDiscarded(parent);
  if (parent instanceof ruby.ArgumentsNode) {
    const call = source.parentOf(parent);
    if (!(call instanceof ruby.CallNode)) return true;
    return !KEEP_NO_ARGUMENT.test(call.name) && !pathOf(call.receiver)?.startsWith('Digest::');
  }
  const holders = [
    ruby.ConstantPathNode,
    ruby.WhenNode,
    ruby.CaseNode,
    ruby.RescueNode,
    ruby.ClassNode,
    ruby.ModuleNode,
  ];
  return (
    ![...holders, ruby.SingletonClassNode].some((type) => parent instanceof type) && !isReceiverOfDef(node, parent)
  );
}

function isReceiverOfDef(node: ruby.Node, parent: ruby.Node | undefined): boolean {
  return parent instanceof ruby.DefNode && parent.receiver === node;
}
