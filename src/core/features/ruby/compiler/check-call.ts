// Decides whether one call is inside the subset, and whether it may wait.
import * as ruby from '@ruby/prism/src/nodes.js';
import { OBJECT, type RClass } from '../objects/classes.js';
import { literalOf } from '../syntax.js';
import { type CallFacts, admit, answersAlike } from './admit.js';
import { visibilityInVm } from './cruby.js';
import { aclRoleAt, selfAt } from './kinds.js';
import { plainValueOf } from './literals.js';
import type { Output } from './output.js';

/** A call as it is written, or as other syntax implies it. */
export interface Call {
  node: ruby.Node;
  name: string;
  /** Null for `self`, and undefined for a value of which nothing is known. The same goes for an argument. */
  receiver: ruby.Node | null | undefined;
  args: (ruby.Node | undefined)[];
  block: ruby.Node | null;
}

/** Gives whether the call may wait. */
export function checkCall(call: Call, out: Output): boolean {
  const { node, name, receiver } = call;
  const { survey, waits } = out.facts;
  const facts = factsOf(call, out);
  if (!facts.isOnSelf && visibilityInVm(OBJECT, name) === 'private') out.privateNames.add(name);
  if (isOwnMethod(call, facts.isOnSelf, out)) return waits.mayWait(name);
  const kinds = kindsOf(receiver, node, out);
  const reached = admit(facts, kinds);
  if (typeof reached === 'string') out.refuse(node, `${reached} is not compiled`);
  // A name that nothing has may come from a library that another handler has loaded into the VM.
  const isKnown = survey.methods.has(name) || out.facts.kinds.anything.some((kind) => kind.find(name) !== undefined);
  if (reached.length === 0 && !isKnown) out.refuse(node, `the method \`${name}\` is not compiled`);
  if (facts.followedBy !== null && !facts.hasBlock && typeof admit({ ...facts, followedBy: null }, kinds) === 'string')
    out.enumerators.add(node);
  if (name === 'respond_to?' && !answersAlike(literalOf(call.args[0]) ?? '', kinds))
    out.refuse(node, 'this respond_to? asks for a method that is not compiled');
  return waits.mayWait(name) || reached.some((method) => method.waits);
}

function kindsOf(
  receiver: Call['receiver'],
  node: ruby.Node,
  { facts: { kinds }, source, enumerators }: Output,
): RClass[] {
  if (receiver && enumerators.has(receiver)) return [...kinds.anything, ...kinds.enumerator];
  if (receiver === undefined) return kinds.anything;
  return receiver === null ? kinds.ofSelf(node, source) : kinds.of(receiver, source);
}

/** Whether the receiver is known to have the method from the handler's own code, whatever Ruby has by that name. */
function isOwnMethod(
  { node, name, receiver }: Call,
  isOnSelf: boolean,
  { facts: { survey }, source }: Output,
): boolean {
  if (node instanceof ruby.SuperNode || node instanceof ruby.ForwardingSuperNode) return false;
  if (!isOnSelf)
    return survey.moduleNamed(receiver ?? null)?.every((body) => survey.defines(body, true, name)) ?? false;
  const { module, isSingleton } = selfAt(node, source);
  return module !== undefined && aclRoleAt(node, source) === null && survey.defines(module, isSingleton, name);
}

function factsOf({ node, name, receiver, args, block }: Call, { source }: Output): CallFacts {
  const last = args.at(-1);
  const options = last instanceof ruby.KeywordHashNode ? last.elements : [];
  const keywords = options.map((each) =>
    each instanceof ruby.AssocNode && each.key instanceof ruby.SymbolNode ? literalOf(each.key) : null,
  );
  const positional = options.length > 0 ? args.slice(0, -1) : args;
  const next = source.parentOf(node);
  return {
    name,
    isOnSelf: receiver === null || receiver instanceof ruby.SelfNode,
    receiver: plainValueOf(receiver ?? null, source),
    args: positional.some((each) => each instanceof ruby.SplatNode)
      ? null
      : positional.map((each) => plainValueOf(each ?? null, source)),
    keywords: keywords.every((each) => each !== null) ? keywords : null,
    hasBlock: block !== null,
    followedBy: next instanceof ruby.CallNode && next.receiver === node ? next.name : null,
  };
}
