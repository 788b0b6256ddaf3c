// Compiles the reading and assigning of variables, constants, attributes and indexes.
import * as ruby from '@ruby/prism/src/nodes.js';
import { GLOBALS } from '../compiled/built-ins.js';
import { callerFor, dispatch, plainArguments, unlessNil } from './calls.js';
import { checkNewConstant, compileConstant } from './constants.js';
import { shortCircuit } from './control.js';
import { isVmGlobal } from './cruby.js';
import { aclRoleAt } from './kinds.js';
import { compileList } from './literals.js';
import { type Output, type Rule, rule } from './output.js';
import type { NodeType } from './source.js';

/** Something that can be assigned. Its receiver and its indexes have been evaluated, once. */
interface Reference {
  /** With `mayBeUnset`, a class variable that does not exist is nil. */
  read(mayBeUnset?: boolean): string;
  write(value: string): void;
}

/** Prism has a node for each kind of reference with each kind of use, and their fields go by these names. */
type Variable = ruby.LocalVariableOperatorWriteNode;
type Member = ruby.CallOperatorWriteNode & ruby.IndexOperatorWriteNode;
type Targets = ruby.MultiWriteNode | ruby.MultiTargetNode;

const VARIABLES = ['LocalVariable', 'InstanceVariable', 'GlobalVariable', 'ClassVariable'];
const MATCH_PARTS = new Map([
  ['$`', 'pre_match'],
  ["$'", 'post_match'],
]);

function rulesFor(kinds: string[], use: string, compile: (node: Variable, out: Output) => string): Rule[] {
  return kinds.map((kind) =>
    rule((ruby as unknown as Record<string, NodeType<Variable>>)[`${kind}${use}Node`], compile),
  );
}

export const variableRules: Rule[] = [
  ...rulesFor(VARIABLES, 'Read', (node, out) => referenceTo(node, out).read()),
  ...rulesFor([...VARIABLES, 'Constant'], 'Write', (node, out) =>
    assign(referenceTo(node, out), out.value(node.value)),
  ),
  ...[...VARIABLES, 'Call', 'Index'].flatMap((kind) =>
    ['Or', 'And', 'Operator'].flatMap((how) =>
      rulesFor([kind], `${how}Write`, (node, out) => compileUpdate(node, how, out)),
    ),
  ),
  rule(ruby.ConstantReadNode, compileConstant),
  rule(ruby.ConstantPathNode, compileConstant),
  rule(ruby.SelfNode, (node, out) => selfFor(node, out)),
  rule(ruby.ItLocalVariableReadNode, (_node, out) => out.hold(out.context.scopes[0].get('it') as string)),
  rule(ruby.MultiWriteNode, (node, out) => assign(referenceTo(node, out), out.value(node.value))),
  rule(ruby.NumberedReferenceReadNode, ({ number }, out) => groupOf(out.datum({ plain: number }), out)),
  rule(ruby.BackReferenceReadNode, (node, out) => {
    if (node.name === '$&') return groupOf('0', out);
    const name = MATCH_PARTS.get(node.name) ?? out.refuse(node, `${node.name} is not compiled`);
    const match = out.hold(`${out.context.match}.match`);
    return unlessNil(match, out, () => out.hold(`W.send(${match},${out.symbol(name)},[],null,R.PLAIN_CALL)`));
  }),
  rule(ruby.MatchWriteNode, ({ call, targets }, out) => {
    const result = out.value(call);
    for (const target of targets as ruby.LocalVariableTargetNode[])
      referenceTo(target, out).write(groupOf(out.symbol(target.name), out));
    return result;
  }),
  rule(ruby.DefinedNode, compileDefined),
];

export function referenceTo(node: ruby.Node, out: Output): Reference {
  const [, kind] =
    /^(\w+Variable|Constant(?:Path)?|Call|Index|Multi|RequiredParameter)/.exec(node.constructor.name) ?? [];
  const { name, depth } = node as Variable;
  const { scopes, nesting } = out.context;
  const checked = (statement: string): void => {
    out.mark(node);
    out.write(statement);
  };
  switch (kind) {
    case 'LocalVariable':
    case 'RequiredParameter': {
      const variable = scopes[depth ?? 0].get(name) as string;
      return { read: () => out.hold(variable), write: (value) => out.write(`${variable}=${value};`) };
    }
    case 'InstanceVariable': {
      const place = `${selfFor(node, out)},${out.symbol(name)}`;
      return {
        read: () => out.hold(`R.getVariable(${place})`),
        write: (value) => checked(`R.setVariable(${place},${value});`),
      };
    }
    case 'ClassVariable': {
      const place = `${nesting[0] ?? out.refuse(node, 'a class variable outside a class is not compiled')},${out.symbol(name)}`;
      const read = (mayBeUnset = false): string => (
        out.mark(node),
        out.hold(`R.getClassVariable(${place},${mayBeUnset})`)
      );
      return { read, write: (value) => checked(`R.setClassVariable(${place},${value});`) };
    }
    case 'GlobalVariable':
      return globalReference(node, name, out);
    case 'Constant':
      checkNewConstant(node, name, out);
      return writeOnly((value) => checked(`W.setConstant(${nesting[0] ?? 'R.OBJECT'},${out.symbol(name)},${value});`));
    case 'Call':
    case 'Index':
      return memberReference(node as Member, receiverOf(node as Member, out), out);
    case 'Multi':
      return targetsReference(node as Targets, out);
    default:
      return out.refuse(node, 'this kind of assignment is not compiled');
  }
}

function assign(reference: Reference, value: string): string {
  reference.write(value);
  return value;
}

function writeOnly(write: Reference['write']): Reference {
  return { read: () => 'null', write };
}

/** `a ||= b`, `a &&= b` or `a += b`. */
function compileUpdate(node: Variable, how: string, out: Output): string {
  function update(reference: Reference): string {
    const old = reference.read(how === 'Or');
    if (how !== 'Operator')
      return shortCircuit(old, how === 'And', () => assign(reference, out.value(node.value)), out);
    const call = { node, name: node.binaryOperator, receiver: undefined, args: [node.value], block: null };
    return assign(reference, dispatch(call, old, plainArguments([out.value(node.value)], out), out));
  }
  if (!('receiver' in node)) return update(referenceTo(node, out));
  const member = node as unknown as Member;
  const receiver = out.value(member.receiver);
  return unlessNil(member.isSafeNavigation() ? receiver : null, out, () =>
    update(memberReference(member, receiver, out)),
  );
}

function receiverOf(node: Member, out: Output): string {
  return node.isSafeNavigation()
    ? out.refuse(node, '`&.` in this assignment is not compiled')
    : out.value(node.receiver);
}

function memberReference(node: Member, receiver: string, out: Output): Reference {
  const isIndex = node.constructor.name.startsWith('Index');
  const args = node.arguments_?.arguments_ ?? [];
  const indexes = out.hold(compileList(args, out));
  const call = (name: string, extra: string[]): string =>
    dispatch(
      { node, name, receiver: node.receiver, args: [...args, ...extra.map(() => undefined)], block: null },
      receiver,
      { list: `[...${indexes},${extra}]`, caller: callerFor(false, out) },
      out,
    );
  const writeName = node.writeName ?? (node as unknown as ruby.CallTargetNode).name;
  return {
    read: () => call(isIndex ? '[]' : node.readName, []),
    write: (value) => call(isIndex ? '[]=' : writeName, [value]),
  };
}

function targetsReference({ lefts, rest, rights }: Targets, out: Output): Reference {
  const splat = rest instanceof ruby.SplatNode ? rest.expression : null;
  const references = [...lefts, ...(rest === null ? [] : [splat]), ...rights].map(
    (each) => each && referenceTo(each, out),
  );
  return writeOnly((value) => {
    const parts = out.hold(`R.destructure(${value},${lefts.length},${rest !== null},${rights.length})`);
    references.forEach((reference, index) => reference?.write(`${parts}[${index}]`));
  });
}

function globalReference(node: ruby.Node, name: string, out: Output): Reference {
  const { match, rescue } = out.context;
  const refuse = (): never => out.refuse(node, `${name} is not compiled here`);
  const key = out.symbol(name);
  const read = (): string => out.hold(`W.globals.get(${key})??null`);
  if (name === '$~') return { read: () => out.hold(`${match}.match`), write: refuse };
  if (name === '$!') return { read: () => rescue?.error ?? refuse(), write: refuse };
  if (GLOBALS.has(name)) return { read, write: refuse };
  return isVmGlobal(name) ? refuse() : { read, write: (value) => out.write(`W.globals.set(${key},${value});`) };
}

function selfFor(node: ruby.Node, out: Output): string {
  if (aclRoleAt(node, out.source) !== null)
    out.refuse(node, '`self` and instance variables inside `acl` are not compiled');
  return out.context.self;
}

function groupOf(group: string, out: Output): string {
  return out.hold(`R.groupOf(${out.context.match}.match,${group})`);
}

function compileDefined(node: ruby.DefinedNode, out: Output): string {
  const { value } = node;
  const answer = (test: string, text: string): string => out.hold(`${test}?${out.datum({ frozen: text })}:null`);
  if (value instanceof ruby.LocalVariableReadNode) return answer('true', 'local-variable');
  if (value instanceof ruby.InstanceVariableReadNode)
    return answer(`${selfFor(value, out)}.variables?.has(${out.symbol(value.name)})`, 'instance-variable');
  if (value instanceof ruby.GlobalVariableReadNode && !isVmGlobal(value.name))
    return answer(`W.globals.has(${out.symbol(value.name)})`, 'global-variable');
  return out.refuse(node, '`defined?` is compiled only for variables');
}
