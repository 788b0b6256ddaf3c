// Compiles scripts, methods and blocks into JavaScript functions. One that may wait becomes a generator.
import * as ruby from '@ruby/prism/src/nodes.js';
import { toOctets } from '../../../system/octets.js';
import { ACL_REQUEST } from '../compiled/acl.js';
import type { Signature } from '../compiled/program.js';
import { testOf } from './control.js';
import { aclRoleOf } from './kinds.js';
import type { Context, Frame, Output } from './output.js';
import type { Source } from './source.js';
import { referenceTo } from './variables.js';

export interface CompiledFunction {
  /** A JavaScript function expression. */
  code: string;
  waits: boolean;
}

export interface CompiledBlock {
  operand: string;
  waits: boolean;
  /** The variable with the Jump that its `break` throws. */
  breakJump: string | null;
}

const NO_PARAMETERS = { lead: 0, optional: 0, post: 0, hasRest: false, keywords: [], hasKeywordRest: false };

export function compileScript(source: Source, prelude: () => void, out: Output): CompiledFunction {
  const { value: program } = source.parsed;
  out.source = source;
  const context = { self: 'W.main', label: '<compiled>', nesting: [], moduleName: '', method: null, scopes: [] };
  return compileFunction(
    program,
    newFrame('script', null),
    '',
    { ...context, match: matchFrameOf(program, out) },
    out,
    () => {
      prelude();
      return out.within({ scopes: [declare(program.locals, out)] }, () => out.value(program.statements));
    },
  );
}

export function compileMethod(node: ruby.DefNode, owner: string | null, label: string, out: Output): CompiledFunction {
  const [self, block] = [out.name('s'), out.name('b')];
  const context = { self, label, match: matchFrameOf(node, out) };
  return compileFunction(node, newFrame('method', null), `${self},args,${block},caller`, context, out, () => {
    const scope = declare(node.locals, out);
    return out.within({ scopes: [scope], method: { node, owner, block, scope } }, () => {
      bindParameters(node.parameters, signatureOf(node.parameters, true, out), block, out);
      return out.value(node.body);
    });
  });
}

export function compileBlock(node: ruby.BlockNode | ruby.LambdaNode, isLambda: boolean, out: Output): CompiledBlock {
  const { parameters: written } = node;
  const parameters = written instanceof ruby.BlockParametersNode ? written.parameters : null;
  const count = written instanceof ruby.NumberedParametersNode ? written.maximum : 1;
  const numbered = Array.from({ length: count }, (_, index) => `_${index + 1}`);
  const implicit =
    written instanceof ruby.ItParametersNode ? ['it'] : written instanceof ruby.NumberedParametersNode ? numbered : [];
  const signature = { ...signatureOf(parameters, isLambda, out) };
  if (implicit.length > 0) Object.assign(signature, { lead: count, spreads: !isLambda && count > 1 });
  const role = aclRoleOf(node, out.source);
  const self = role === null ? null : out.name('s');
  return compileProc(node, signature, self, out, () => {
    const scope = declare([...new Set([...node.locals, ...implicit])], out);
    return out.within({ scopes: [scope, ...out.context.scopes] }, () => {
      const values = bindParameters(parameters, signature, 'block', out);
      implicit.forEach((name, index) => out.write(`${scope.get(name)}=${values}[${index}]??null;`));
      // Only the truth of a rule's condition matters.
      const [only, next] = role === ACL_REQUEST && node.body instanceof ruby.StatementsNode ? node.body.body : [];
      return only !== undefined && next === undefined ? testOf(only, out) : out.value(node.body);
    });
  });
}

/** The body of `for` is a block whose variables belong to the code around it. */
export function compileLoopBody(node: ruby.ForNode, out: Output): CompiledBlock {
  return compileProc(node, { ...NO_PARAMETERS, lead: 1, spreads: false, isStrict: false }, null, out, () => {
    const isMultiple = node.index instanceof ruby.MultiTargetNode;
    referenceTo(node.index, out).write(
      out.hold(`${isMultiple ? 'args.length>1?new R.RArray(args):' : ''}args[0]??null`),
    );
    return out.value(node.statements);
  });
}

/** All but the block parameter, in the order that they are written. */
export function parametersOf(parameters: ruby.ParametersNode | null): ruby.Node[] {
  if (parameters === null) return [];
  const { requireds, optionals, rest, posts, keywords, keywordRest } = parameters;
  const all = [...requireds, ...optionals, rest, ...posts, ...keywords, keywordRest];
  return all.filter((each) => each !== null && !(each instanceof ruby.ImplicitRestNode)) as ruby.Node[];
}

export function declare(locals: string[], out: Output): Map<string, string> {
  const scope = new Map(locals.map((name) => [name, out.name('v')]));
  if (scope.size > 0) out.write(`let ${[...scope.values()].map((name) => `${name}=null`)};`);
  return scope;
}

function newFrame(kind: Frame['kind'], parent: Frame | null): Frame {
  return { kind, parent, waits: false, returnJump: null, breakJump: null };
}

function compileProc(
  node: ruby.Node,
  signature: Signature,
  self: string | null,
  out: Output,
  body: () => string,
): CompiledBlock {
  const { context } = out;
  const frame = newFrame(signature.isStrict ? 'lambda' : 'block', context.frame);
  const [, levels = 1, home = context.label] = /^block (?:\((\d+) levels\) )?in (.*)/.exec(context.label) ?? ['', 0];
  const label = `block ${levels ? `(${Number(levels) + 1} levels) ` : ''}in ${home}`;
  const parameters = `args,block,caller${self === null ? '' : `,${self}`}`;
  const { code, waits } = compileFunction(node, frame, parameters, { label, self: self ?? context.self }, out, body);
  if (waits) out.facts.waits.noteProc();
  if (frame.breakJump !== null) out.write(`const ${frame.breakJump}=new R.Jump();`);
  return {
    operand: out.hold(`new R.RProc(${code},${arityOf(signature)},${signature.isStrict})`),
    waits,
    breakJump: frame.breakJump,
  };
}

/** `at` is the index in `K` of the place that the function has reached. It goes in the backtrace of any exception. */
function compileFunction(
  node: ruby.Node,
  frame: Frame,
  parameters: string,
  changes: Partial<Context>,
  out: Output,
  compileBody: () => string,
): CompiledFunction {
  let start = 0;
  const body = out.within({ frame, loop: null, rescue: null, body: null, ...changes }, () => {
    start = out.placeOf(node);
    return out.capture(() => out.write(`return ${compileBody()};`));
  });
  const { returnJump: jump, waits } = frame;
  const code = [
    `let at=${start};`,
    changes.match ? `const ${changes.match}=new R.MatchFrame();` : '',
    jump === null ? '' : `const ${jump}=new R.Jump();`,
    `try{R.charge(1);\n${body}\n}catch(x){`,
    jump === null ? '' : `if(x===${jump})return ${jump}.value;`,
    'throw R.unwind(x,K[at])}',
    jump === null ? '' : `finally{${jump}.isOpen=false}`,
  ].join('');
  return { code: waits ? `R.driven(function*(${parameters}){${code}})` : `(${parameters})=>{${code}}`, waits };
}

/** A name for the variable that holds `$~`, if the method or script reads that. */
function matchFrameOf(scope: ruby.DefNode | ruby.ProgramNode, out: Output): string | null {
  return out.source.scopesWithMatch.has(scope) ? out.name('m') : null;
}

function signatureOf(parameters: ruby.ParametersNode | null, isStrict: boolean, out: Output): Signature {
  if (parameters === null) return { ...NO_PARAMETERS, spreads: false, isStrict };
  const { requireds, optionals, rest, posts, keywordRest } = parameters;
  const keywords = (parameters.keywords as ruby.RequiredKeywordParameterNode[]).map((each): [string, boolean] => [
    toOctets(each.name),
    each instanceof ruby.RequiredKeywordParameterNode,
  ]);
  if (keywordRest !== null && !(keywordRest instanceof ruby.KeywordRestParameterNode))
    out.refuse(keywordRest, '`...` and `**nil` are not compiled');
  if (!isStrict && (keywords.length > 0 || keywordRest !== null))
    out.refuse(parameters, 'keywords are compiled in methods and lambdas, but not in blocks');
  const [lead, optional, post] = [requireds.length, optionals.length, posts.length];
  const isSingle = lead === 1 && optional === 0 && rest === null;
  const spreads = !isStrict && !isSingle && (lead + post > 0 || optional > 1);
  const hasRest = rest instanceof ruby.RestParameterNode;
  return { lead, optional, post, hasRest, keywords, hasKeywordRest: keywordRest !== null, spreads, isStrict };
}

/** Gives the operand that lists the parameters' values. */
function bindParameters(
  parameters: ruby.ParametersNode | null,
  signature: Signature,
  block: string,
  out: Output,
): string {
  const [scope] = out.context.scopes;
  const { lead, isStrict } = signature;
  const all = parametersOf(parameters);
  const isSimple = all.length <= lead && !signature.spreads;
  if (isSimple && isStrict) out.write(`if(args.length!==${lead})R.wrongArgumentCount(args.length,${lead},${lead});`);
  const values = isSimple ? 'args' : out.hold(`R.bind(${out.datum({ plain: signature })},args,caller)`);
  if (parameters?.block?.name) out.write(`${scope.get(parameters.block.name)}=${block};`);
  // Of several parameters that are called `_`, the first has the name.
  const named = all.map((each) =>
    'name' in each && !(each as ruby.RequiredParameterNode).isRepeatedParameter()
      ? scope.get(String(each.name))
      : undefined,
  );
  named.forEach((variable, index) => variable && out.write(`${variable}=${values}[${index}]??null;`));
  all.forEach((each, index) => {
    if (each instanceof ruby.MultiTargetNode) referenceTo(each, out).write(`(${values}[${index}]??null)`);
    if (!(each instanceof ruby.OptionalParameterNode || each instanceof ruby.OptionalKeywordParameterNode)) return;
    out.block(`if(${values}[${index}]===undefined)`, () =>
      out.write(`${scope.get(each.name)}=${out.value(each.value)};`),
    );
  });
  return values;
}

function arityOf({ lead, optional, post, hasRest, keywords, hasKeywordRest, isStrict }: Signature): number {
  const needsKeyword = keywords.some(([, isRequired]) => isRequired);
  const least = lead + post;
  if (hasRest || (optional > 0 && isStrict)) return -(least + 1) - (needsKeyword ? 1 : 0);
  if (needsKeyword) return least + 1;
  return keywords.length > 0 || hasKeywordRest ? -(least + 1) : least;
}
