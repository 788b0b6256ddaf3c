// Compiles sequences, branches, loops and jumps.
import * as ruby from '@ruby/prism/src/nodes.js';
import { callWithBlock, callerFor, compileCall, dispatch, plainArguments } from './calls.js';
import { checkCall } from './check-call.js';
import { compileLoopBody } from './functions.js';
import { compileList } from './literals.js';
import { type Frame, type Output, type Rule, rule, truthy } from './output.js';
import { unwrap } from './source.js';

export const controlRules: Rule[] = [
  rule(ruby.StatementsNode, ({ body }, out) => {
    // Each statement has a block of its own, so that V8 can use its temporaries again.
    for (const statement of body.slice(0, -1)) out.block('', () => out.value(statement));
    return out.value(body.at(-1) ?? null);
  }),
  rule(ruby.ParenthesesNode, (node, out) => out.value(node.body)),
  rule(ruby.ElseNode, (node, out) => out.value(node.statements)),
  rule(ruby.IfNode, (node, out) => branch(testOf(node.predicate, out), node.statements, node.subsequent, out)),
  rule(ruby.UnlessNode, (node, out) => branch(testOf(node.predicate, out), node.elseClause, node.statements, out)),
  rule(ruby.AndNode, (node, out) => shortCircuit(out.value(node.left), true, () => out.value(node.right), out)),
  rule(ruby.OrNode, (node, out) => shortCircuit(out.value(node.left), false, () => out.value(node.right), out)),
  rule(ruby.CaseNode, compileCase),
  rule(ruby.WhileNode, compileLoop),
  rule(ruby.UntilNode, compileLoop),
  rule(ruby.ForNode, (node, out) => {
    const collection = out.value(node.collection);
    const waits = checkCall({ node, name: 'each', receiver: node.collection, args: [], block: node }, out);
    const block = compileLoopBody(node, out);
    const call = `W.send(${collection},${out.symbol('each')},[],${block.operand},${callerFor(false, out)})`;
    return callWithBlock(node, call, waits, block, out);
  }),
  rule(ruby.NextNode, (node, out) => {
    const value = carriedBy(node, out);
    const { loop } = out.context;
    return leave(loop === null ? `return ${value};` : `break ${loop.next};`, out);
  }),
  rule(ruby.BreakNode, (node, out) => {
    const value = carriedBy(node, out);
    const { loop, frame } = out.context;
    if (loop !== null) return leave(`${loop.result}=${value};break ${loop.label};`, out);
    if (frame.kind !== 'block') return leave(`return ${value};`, out);
    out.mark(node);
    return leave(`${(frame.breakJump ??= out.name('j'))}.take(${value},true);`, out);
  }),
  rule(ruby.ReturnNode, (node, out) => {
    const value = carriedBy(node, out);
    const { frame } = out.context;
    if (frame.kind === 'script') out.refuse(node, '`return` outside a method or a block is not compiled');
    if (frame.kind !== 'block') return leave(`return ${value};`, out);
    let home: Frame = frame;
    while (home.kind === 'block') home = home.parent as Frame;
    out.mark(node);
    // A proc that was made at the top of a script has nothing to return from.
    if (home.kind === 'script') return leave('R.noReturn();', out);
    return leave(`${(home.returnJump ??= out.name('j'))}.take(${value},false);`, out);
  }),
];

/** Evaluates a condition, and gives a JavaScript expression for whether it holds. */
export function testOf(written: ruby.Node, out: Output): string {
  const node = unwrap(written);
  if (node instanceof ruby.CallNode) return out.nested(node, () => truthy(compileCall(node, out, true)));
  if (!(node instanceof ruby.AndNode || node instanceof ruby.OrNode)) return truthy(out.value(node));
  return out.nested(node, () =>
    shortCircuit(testOf(node.left, out), node instanceof ruby.AndNode, () => testOf(node.right, out), out),
  );
}

/** `left && right` if `isAnd`, and otherwise `left || right`. */
export function shortCircuit(left: string, isAnd: boolean, compileRight: () => string, out: Output): string {
  const result = out.variable(left);
  out.block(`if(${isAnd ? '' : '!'}${truthy(result)})`, () => out.write(`${result}=${compileRight()};`));
  return result;
}

function branch(test: string, whenTrue: ruby.Node | null, whenFalse: ruby.Node | null, out: Output): string {
  const result = out.variable();
  out.block(`if(${test})`, () => out.write(`${result}=${out.value(whenTrue)};`));
  if (whenFalse !== null) out.block('else', () => out.write(`${result}=${out.value(whenFalse)};`));
  return result;
}

function leave(statement: string, out: Output): string {
  out.write(statement);
  return 'null';
}

function carriedBy(node: ruby.NextNode | ruby.BreakNode | ruby.ReturnNode, out: Output): string {
  const values = node.arguments_?.arguments_ ?? [];
  if (values.length <= 1 && !(values[0] instanceof ruby.SplatNode)) return out.value(values[0] ?? null);
  return out.hold(`new R.RArray(${compileList(values, out)})`);
}

function compileLoop(node: ruby.WhileNode | ruby.UntilNode, out: Output): string {
  const loop = { label: out.name('l'), next: out.name('l'), result: out.variable() };
  const sign = node instanceof ruby.WhileNode ? '!' : '';
  // A `next` in the condition has no body to leave, so both have a label.
  const test = (): void =>
    out.block(`${loop.next}:`, () => out.write(`if(${sign}${testOf(node.predicate, out)})break ${loop.label};`));
  out.within({ loop }, () =>
    out.block(`${loop.label}:for(;;)`, () => {
      out.write('R.charge(1);');
      if (!node.isBeginModifier()) test();
      out.block(`${loop.next}:`, () => out.value(node.statements));
      if (node.isBeginModifier()) test();
    }),
  );
  return loop.result;
}

function compileCase(node: ruby.CaseNode, out: Output): string {
  const subject = node.predicate && out.value(node.predicate);
  const result = out.variable();
  const label = out.name('l');
  out.block(`${label}:`, () => {
    for (const { conditions, statements } of node.conditions as ruby.WhenNode[]) {
      out.block('', () => {
        const holds = out.variable('false');
        for (const each of conditions)
          out.block(`if(!${holds})`, () => out.write(`${holds}=${testWhen(each, subject, out)};`));
        out.block(`if(${holds})`, () => out.write(`${result}=${out.value(statements)};break ${label};`));
      });
    }
    out.write(`${result}=${out.value(node.elseClause)};`);
  });
  return result;
}

function testWhen(condition: ruby.Node, subject: string | null, out: Output): string {
  const isSplat = condition instanceof ruby.SplatNode;
  if (subject === null) return testOf(condition, out);
  const call = {
    node: condition,
    name: '===',
    receiver: isSplat ? undefined : condition,
    args: [undefined],
    block: null,
  };
  if (!isSplat) return truthy(dispatch(call, out.value(condition), plainArguments([subject], out), out));
  const holds = out.variable('false');
  const item = out.name('t');
  out.block(`for(const ${item} of ${compileList([condition], out)})`, () =>
    out.write(`if(${holds}=${truthy(dispatch(call, item, plainArguments([subject], out), out))})break;`),
  );
  return holds;
}
