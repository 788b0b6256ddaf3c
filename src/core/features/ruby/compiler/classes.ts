// Compiles `class`, `module` and `def`, and what a class's body may say, such as `private` and `attr_reader`.
import * as ruby from '@ruby/prism/src/nodes.js';
import { CLASS, OBJECT, RClass } from '../objects/classes.js';
import { EXCEPTION } from '../objects/exceptions.js';
import { IMPLICIT_CALLS } from '../objects/send.js';
import { argumentsOf, literalOf } from '../syntax.js';
import { isConstructible } from './admit.js';
import { checkNewConstant } from './constants.js';
import { visibilityInVm } from './cruby.js';
import { compileMethod, declare } from './functions.js';
import { type Context, type Output, type Rule, rule } from './output.js';
import { pathOf } from './source.js';

type Body = NonNullable<Context['body']>;

const BODY_COMMANDS =
  /^(private|public|module_function|attr_(reader|writer|accessor)|include|extend|alias_method|private_class_method)$/;

export const classRules: Rule[] = [
  rule(ruby.ClassNode, compileModule),
  rule(ruby.ModuleNode, compileModule),
  rule(ruby.SingletonClassNode, (node, out) => {
    const { body } = out.context;
    if (body === null || body.isSingleton || !(node.expression instanceof ruby.SelfNode))
      return out.refuse(node, '`class <<` is compiled only for `self`, in the body of a class or a module');
    const statements = node.body instanceof ruby.StatementsNode ? node.body.body : [];
    const odd = statements.find(
      (each) => !(each instanceof ruby.DefNode || (each instanceof ruby.CallNode && BODY_COMMANDS.test(each.name))),
    );
    if (odd !== undefined) out.refuse(odd, 'only methods are compiled inside `class << self`');
    const owner = out.hold(`${body.owner}.rubyClass`);
    return compileBody(node, { body: { owner, isSingleton: true, visibility: 'public' } }, out);
  }),
  rule(ruby.DefNode, compileDef),
  rule(ruby.AliasMethodNode, (node, out) => compileAlias(node, [node.newName, node.oldName], out)),
];

/** Null if the call is not one that a class's body makes to shape the class. */
export function compileBodyCommand(node: ruby.CallNode, out: Output): string | null {
  const { body } = out.context;
  if (body === null || !BODY_COMMANDS.test(node.name)) return null;
  const { source } = out;
  const holder = source.parentOf(source.parentOf(node) as ruby.Node);
  if (![ruby.ClassNode, ruby.ModuleNode, ruby.SingletonClassNode].some((type) => holder instanceof type))
    out.refuse(node, `\`${node.name}\` is compiled only as a statement of a class's body`);
  const args = argumentsOf(node);
  if (node.name === 'alias_method') return compileAlias(node, args, out);
  out.mark(node);
  if (node.name === 'include' || node.name === 'extend') compileInclude(node, body, out);
  else if (node.name.startsWith('attr_')) compileAttributes(node, body, out);
  else if (node.name === 'module_function' && !(holder instanceof ruby.ModuleNode)) return null;
  else if (args.length === 0 && node.name !== 'private_class_method') body.visibility = node.name as Body['visibility'];
  else for (const each of args) changeVisibility(node.name, ownMethodNamed(each, out), body, out);
  return 'null';
}

function compileModule(node: ruby.ClassNode | ruby.ModuleNode, out: Output): string {
  const { survey } = out.facts;
  const { nesting, moduleName, frame } = out.context;
  const { name, constantPath: path } = node;
  const kind = node instanceof ruby.ClassNode ? 'class' : 'module';
  const isH2O = out.source.isBundled && name === 'H2O';
  if (!isH2O) checkNewConstant(node, name, out);
  if (frame.kind !== 'script') out.refuse(node, `a ${kind} inside a block is not compiled`);
  if (survey.constants.has(name)) out.refuse(node, `${name} is both a ${kind} and a constant that is assigned`);
  const container = path instanceof ruby.ConstantPathNode ? path.parent : undefined;
  if (container !== undefined && survey.moduleNamed(container) === undefined && !out.source.isBundled)
    out.refuse(path, `a ${kind} is compiled only inside the handler's own classes and modules`);
  const outer = container ? out.value(container) : (nesting[0] ?? 'R.OBJECT');
  const parent = node instanceof ruby.ClassNode && node.superclass ? [compileSuperclass(node.superclass, out)] : [];
  out.mark(node);
  const owner = isH2O
    ? out.datum({ builtIn: name })
    : out.hold(`W.open('${kind}',${[outer, out.symbol(name), ...parent]})`);
  const changes: Partial<Context> = {
    self: owner,
    label: `<${kind}:${name}>`,
    nesting: [owner, ...nesting],
    moduleName: [moduleName, pathOf(path)].filter(Boolean).join('::'),
    body: isH2O ? null : { owner, isSingleton: false, visibility: 'public' },
  };
  return compileBody(node, changes, out);
}

function compileBody(
  node: ruby.ClassNode | ruby.ModuleNode | ruby.SingletonClassNode,
  changes: Partial<Context>,
  out: Output,
): string {
  return out.within({ ...changes, scopes: [declare(node.locals, out)], loop: null }, () => out.value(node.body));
}

function compileSuperclass(node: ruby.Node, out: Output): string {
  const { survey } = out.facts;
  const builtIn = survey.builtIn(node);
  const isException = builtIn instanceof RClass && builtIn.inherits(EXCEPTION) && isConstructible(builtIn);
  if (!isException && builtIn !== OBJECT && survey.moduleNamed(node) === undefined)
    out.refuse(node, "a compiled class can inherit only from an exception or from another of the handler's classes");
  return out.value(node);
}

function compileDef(node: ruby.DefNode, out: Output): string {
  const { name, receiver } = node;
  const { body, moduleName } = out.context;
  const owner = ownerOf(node, out);
  const isSingleton = receiver !== null || body?.isSingleton;
  const label =
    owner === null ? `Object#${name}` : body === null ? name : `${moduleName}${isSingleton ? '.' : '#'}${name}`;
  const { code, waits } = compileMethod(node, owner, label, out);
  if (waits) noteWaiting(node, name, out);
  const visibility = receiver === null && body !== null ? body.visibility : 'public';
  const method = `R.methodOf(${code},${owner === null || visibility !== 'public' || (name === 'initialize' && !isSingleton)})`;
  const key = out.symbol(name);
  out.mark(node);
  out.write(owner === null ? `W.functions.set(${key},${method});` : `R.define(${owner},${key},${method});`);
  if (body !== null && visibility === 'module_function') changeVisibility(visibility, key, body, out);
  return key;
}

function noteWaiting(node: ruby.Node, name: string, out: Output): void {
  if ((IMPLICIT_CALLS as readonly string[]).includes(name))
    out.refuse(node, `a \`${name}\` that may wait is not compiled`);
  out.facts.waits.noteMethod(name);
}

/** The operand for the class that gets the method. Null for a method outside any class. */
function ownerOf(node: ruby.DefNode, out: Output): string | null {
  const { name, receiver } = node;
  const { body, frame, nesting } = out.context;
  const { survey } = out.facts;
  if (receiver === null) {
    if (body !== null) return body.owner;
    if (frame.kind !== 'script' || nesting.length > 0)
      out.refuse(node, 'a `def` inside a method or a block is not compiled');
    if (visibilityInVm(OBJECT, name) !== null)
      out.refuse(node, `it defines \`${name}\`, which every object already has`);
    return null;
  }
  const isOwnClass =
    receiver instanceof ruby.SelfNode ? body?.isSingleton === false : survey.moduleNamed(receiver) !== undefined;
  if (!isOwnClass && survey.originOf(receiver) !== 'object')
    out.refuse(node, "a method of one object is compiled only for the handler's classes and for an Object.new");
  const object = out.value(receiver);
  out.mark(node);
  return out.hold(`R.singletonOf(${object})`);
}

/** The operand for the name of a method that the handler defines, from a symbol or from a `def`. */
function ownMethodNamed(node: ruby.Node, out: Output): string {
  if (node instanceof ruby.DefNode) return out.value(node);
  const name = literalOf(node);
  const isOwn = name !== null && (out.facts.survey.methods.has(name) || CLASS.methods.has(name));
  return isOwn
    ? out.datum(name)
    : out.refuse(node, "only the name of one of the handler's own methods is compiled here");
}

function changeVisibility(command: string, key: string, { owner }: Body, out: Output): void {
  const singleton = `${owner}.rubyClass`;
  const holder = command === 'private_class_method' ? singleton : owner;
  if (command === 'module_function') out.write(`R.copyMethod(${owner},${key},${singleton},${key},false);`);
  out.write(`R.copyMethod(${holder},${key},${holder},${key},${command !== 'public'});`);
}

function compileAlias(node: ruby.Node, names: ruby.Node[], out: Output): string {
  const { body } = out.context;
  const [name, oldName] = names.map((each) => literalOf(each));
  if (
    body === null ||
    names.length !== 2 ||
    name === null ||
    oldName === null ||
    visibilityInVm(CLASS, oldName) !== null
  )
    out.refuse(node, "an alias is compiled only in a class's body, for one of the handler's own methods");
  if (out.facts.waits.mayWait(oldName)) noteWaiting(node, name, out);
  out.mark(node);
  out.write(`R.copyMethod(${body.owner},${ownMethodNamed(names[1], out)},${body.owner},${out.datum(name)});`);
  return 'null';
}

function compileAttributes(node: ruby.CallNode, { owner, visibility }: Body, out: Output): void {
  for (const each of argumentsOf(node)) {
    const name = literalOf(each) ?? '';
    if (!/^[A-Za-z_]\w*$/.test(name)) out.refuse(each, 'an attribute is compiled only if its name is written out');
    const values = [owner, out.datum(name), visibility !== 'public'];
    if (node.name !== 'attr_writer') out.write(`R.defineReader(${values});`);
    if (node.name !== 'attr_reader') out.write(`R.defineWriter(${values});`);
  }
}

function compileInclude(node: ruby.CallNode, { owner }: Body, out: Output): void {
  const { survey } = out.facts;
  const [module, extra] = argumentsOf(node);
  const isOwn = module instanceof ruby.SelfNode || survey.moduleNamed(module ?? null) !== undefined;
  const isOnlyBody = survey.modules.get(out.source.moduleAround(node)?.name ?? '')?.length === 1;
  if (!isOwn || extra !== undefined || !isOnlyBody)
    out.refuse(
      node,
      `\`${node.name}\` is compiled only for one of the handler's own modules, in a class with one body`,
    );
  out.write(`R.include(${owner}${node.name === 'extend' ? '.rubyClass' : ''},${out.value(module)});`);
}
