// Compiles calls of methods, with their arguments and blocks, and `yield` and `super`.
import * as ruby from '@ruby/prism/src/nodes.js';
import { ACL_REQUEST } from '../compiled/acl.js';
import { HASH } from '../objects/classes.js';
import { argumentsOf, isNew, literalOf } from '../syntax.js';
import { type Call, checkCall } from './check-call.js';
import { compileCommand } from './commands.js';
import { type CompiledBlock, compileBlock, parametersOf } from './functions.js';
import { aclRoleAt, aclRoleOf } from './kinds.js';
import { compileList } from './literals.js';
import { type Output, type Rule, rule } from './output.js';
import { procLiteralOf } from './source.js';

/** The library's methods that give their block two values, so that `&:name` calls `name` with an argument. */
const YIELDS_TWO = /^(inject|reduce|sort!?|min|max|minmax|each_with_index|with_index|each_with_object)$/;
const NO_BLOCK: CompiledBlock = { operand: 'null', waits: false, breakJump: null };

/** JavaScript expressions for the list of arguments, which may be used once, and for the Caller. */
export interface Arguments {
  list: string;
  caller: string;
}

export const callRules: Rule[] = [
  rule(ruby.CallNode, (node, out) => compileCall(node, out)),
  rule(ruby.LambdaNode, (node, out) => compileProc(node, true, out)),
  rule(ruby.YieldNode, (node, out) => {
    const { block } = out.context.method ?? out.refuse(node, '`yield` outside a method is not compiled');
    const { list, caller } = compileArguments(node.arguments_?.arguments_ ?? [], out);
    out.mark(node);
    return out.await(`(${block}??R.noBlock()).body(${list},null,${caller})`, out.facts.waits.anyProc);
  }),
  rule(ruby.SuperNode, (node, out) => {
    const args = node.arguments_?.arguments_ ?? [];
    return compileSuper(node, args, compileArguments(args, out), out);
  }),
  rule(ruby.ForwardingSuperNode, compileBareSuper),
];

/** With `isTest`, only the truth of the value matters. */
export function compileCall(node: ruby.CallNode, out: Output, isTest = false): string {
  const literal = procLiteralOf(node);
  if (literal !== null) return compileProc(literal, node.name === 'lambda', out);
  const special = compileCommand(node, out);
  if (special !== null) return special;
  // Htpasswd.new never runs a block that it is given by mistake, so what that holds does not matter.
  const block = isNew(node, 'Htpasswd') && node.block instanceof ruby.BlockNode ? null : node.block;
  const call: Call = { node, name: node.name, receiver: node.receiver, args: argumentsOf(node), block };
  const receiver = node.receiver === null ? out.context.self : out.value(node.receiver);
  return unlessNil(node.isSafeNavigation() ? receiver : null, out, () => {
    const shortcut = compileShortcut(call, receiver, isTest, out);
    if (shortcut !== null) return shortcut;
    const args = compileArguments(argumentsOf(node), out);
    if (!node.isAttributeWrite()) return dispatch(call, receiver, args, out);
    const list = out.hold(args.list);
    const assigned = out.hold(`${list}.at(-1)`);
    dispatch(call, receiver, { ...args, list }, out);
    return assigned;
  });
}

/** For `&.`: gives nil, and runs nothing, if the operand is nil. */
export function unlessNil(operand: string | null, out: Output, compile: () => string): string {
  if (operand === null) return compile();
  const result = out.variable();
  out.block(`if(${operand}!==null)`, () => out.write(`${result}=${compile()};`));
  return result;
}

/** Checks a call and makes it. The receiver and the arguments have been evaluated. */
export function dispatch(call: Call, receiver: string, { list, caller }: Arguments, out: Output): string {
  const { node, name } = call;
  const waits = checkCall(call, out);
  if (isAclFact(call, out)) return out.hold(`${out.datum({ aclFact: name })}(${receiver},${list})`);
  const block = compileBlockArgument(call, out);
  if (block.waits && name === 'new' && out.facts.kinds.of(call.receiver ?? node, out.source).includes(HASH.rubyClass))
    out.refuse(node, 'a default block of a Hash that may wait is not compiled');
  const how = call.receiver === null || call.receiver instanceof ruby.SelfNode ? 'call' : 'send';
  const isBare = node instanceof ruby.CallNode && node.isVariableCall() ? ',true' : '';
  const expression = `W.${how}(${receiver},${out.symbol(name)},${list},${block.operand},${caller}${isBare})`;
  return callWithBlock(node, expression, waits, block, out);
}

/** A condition's `self` is always of one class, so its `path`, `addr` and the like need no lookup. */
function isAclFact({ node, name, receiver, args, block }: Call, out: Output): boolean {
  const isPlain = receiver === null && block === null && args.length === 0;
  return isPlain && ACL_REQUEST.methods.get(name)?.least === 0 && aclRoleAt(node, out.source) === ACL_REQUEST;
}

export function plainArguments(operands: string[], out: Output): Arguments {
  return { list: `[${operands}]`, caller: callerFor(false, out) };
}

export function callerFor(hasKeywords: boolean, { context: { match } }: Output): string {
  if (match === null) return hasKeywords ? 'R.KEYWORD_CALL' : 'R.PLAIN_CALL';
  return `${match}.${hasKeywords ? 'keywordCall' : 'plainCall'}`;
}

/** Writes the call, and catches a `break` from its block. */
export function callWithBlock(
  node: ruby.Node,
  call: string,
  waits: boolean,
  block: CompiledBlock,
  out: Output,
): string {
  const { breakJump: jump } = block;
  out.mark(node);
  if (jump === null) return out.await(call, waits || block.waits);
  const result = out.variable();
  out.block('try', () => out.write(`${result}=${out.await(call, waits || block.waits)};`));
  out.write(`catch(x){if(x!==${jump})throw x;${result}=${jump}.value}finally{${jump}.isOpen=false}`);
  return result;
}

function compileArguments(args: ruby.Node[], out: Output): Arguments {
  const last = args.at(-1);
  if (!(last instanceof ruby.KeywordHashNode)) return { list: compileList(args, out), caller: callerFor(false, out) };
  if (last.elements.some((each) => each instanceof ruby.AssocNode))
    return { list: compileList(args, out), caller: callerFor(true, out) };
  return addKeywords(out.hold(compileList(args.slice(0, -1), out)), out.value(last), out);
}

/** An empty `**hash` passes nothing at all. */
function addKeywords(list: string, hash: string, out: Output): Arguments {
  out.write(`if(${hash}.size>0)${list}.push(${hash});`);
  return { list, caller: `${hash}.size>0?${callerFor(true, out)}:${callerFor(false, out)}` };
}

function compileProc(node: ruby.BlockNode | ruby.LambdaNode, isLambda: boolean, out: Output): string {
  const { operand, breakJump } = compileBlock(node, isLambda, out);
  if (breakJump !== null) out.write(`${breakJump}.isOpen=false;`);
  return operand;
}

function compileBlockArgument({ name, block }: Call, out: Output): CompiledBlock {
  if (block === null) return NO_BLOCK;
  if (block instanceof ruby.BlockNode) return compileBlock(block, false, out);
  const { expression } = block as ruby.BlockArgumentNode;
  const symbol = expression instanceof ruby.SymbolNode ? literalOf(expression) : null;
  if (aclRoleOf(block, out.source) !== null)
    out.refuse(block, 'a block of `acl` is compiled only if it is written in place');
  if (symbol !== null) {
    const args = YIELDS_TWO.test(name) ? [undefined] : [];
    const waits = checkCall({ node: block, name: symbol, receiver: undefined, args, block: null }, out);
    if (waits) out.facts.waits.noteProc();
    return { operand: out.datum({ symbolBlock: symbol }), waits, breakJump: null };
  }
  if (expression === null || out.facts.survey.originOf(expression) !== 'proc')
    out.refuse(block, 'the value after `&` is compiled only if it is a symbol, or is known to be a proc');
  return { operand: out.value(expression), waits: out.facts.waits.anyProc, breakJump: null };
}

/** The commonest questions about a request are answered in place, when the receiver is of the usual class. */
function compileShortcut(call: Call, receiver: string, isTest: boolean, out: Output): string | null {
  const { name, args, block } = call;
  const [first] = args;
  if (args.length !== 1 || first === undefined || block !== null || call.receiver === null) return null;
  if (isTest && out.context.match === null && (name === '=~' || name === '!~' || name === 'match')) {
    if (first instanceof ruby.SplatNode || first instanceof ruby.KeywordHashNode) return null;
    const other = out.value(first);
    out.mark(call.node);
    const matches = out.hold(`R.testMatch(${receiver},${other})`);
    return either(`${matches}!==undefined`, `${name === '!~' ? '!' : ''}${matches}`, () => [other]);
  }
  const text = first instanceof ruby.StringNode ? literalOf(first) : null;
  if (text === null) return null;
  const key = out.datum(text);
  const slowly = (): string[] => [out.value(first)];
  if (name === '[]') {
    const found = out.hold(`${receiver} instanceof R.RHash?${receiver}.getByText(${key}):undefined`);
    return either(`${found}!==undefined`, found, slowly);
  }
  const tests = new Map([
    ['==', `===${key}`],
    ['!=', `!==${key}`],
    ['start_with?', `.startsWith(${key})`],
    ['end_with?', `.endsWith(${key})`],
  ]);
  return tests.has(name)
    ? either(`${receiver} instanceof R.RString`, `(${receiver}).text${tests.get(name)}`, slowly)
    : null;

  function either(condition: string, quick: string, operands: () => string[]): string {
    const result = out.variable();
    out.write(`if(${condition})${result}=${quick};`);
    out.block('else', () => out.write(`${result}=${dispatch(call, receiver, plainArguments(operands(), out), out)};`));
    return result;
  }
}

function compileSuper(
  node: ruby.SuperNode | ruby.ForwardingSuperNode,
  args: Call['args'],
  given: Arguments,
  out: Output,
): string {
  const { method, self } = out.context;
  if (!method?.owner) out.refuse(node, '`super` is compiled only in a method of a class or a module');
  const { name } = method.node;
  const call: Call = { node, name, receiver: null, args, block: node.block };
  const waits = checkCall(call, out);
  const inherited = { operand: method.block, waits: false, breakJump: null };
  const block = node.block === null ? inherited : compileBlockArgument(call, out);
  const values = [method.owner, self, out.symbol(name), given.list, block.operand, given.caller];
  return callWithBlock(node, `W.callSuper(${values})`, waits, block, out);
}

/** `super` with no parentheses passes on what the method's parameters now hold. */
function compileBareSuper(node: ruby.ForwardingSuperNode, out: Output): string {
  const { method } = out.context;
  if (method === null) out.refuse(node, '`super` is compiled only in a method of a class or a module');
  const list = out.hold('[]');
  const hash = out.hold('new R.RHash()');
  const parameters = parametersOf(method.node.parameters);
  for (const each of parameters) {
    const value = 'name' in each ? method.scope.get(String(each.name)) : undefined;
    if (value === undefined) out.refuse(node, '`super` with a parameter that has no name is not compiled');
    if (each instanceof ruby.RestParameterNode) out.write(`R.spread(${list},${value});`);
    else if (each instanceof ruby.KeywordRestParameterNode) out.write(`R.spreadHash(${hash},${value});`);
    else if (each instanceof ruby.RequiredParameterNode || each instanceof ruby.OptionalParameterNode)
      out.write(`${list}.push(${value});`);
    else out.write(`${hash}.set(${out.symbol((each as ruby.RequiredKeywordParameterNode).name)},${value});`);
  }
  return compileSuper(
    node,
    parameters.map(() => undefined),
    addKeywords(list, hash, out),
    out,
  );
}
