// A parsed script, with the ways of looking at its tree that every part of the compiler needs.
import * as ruby from '@ruby/prism/src/nodes.js';
import type { Location } from '../../../config/tree.js';
import { fromOctets } from '../../../system/octets.js';
import { type Parsed, childrenOf, descendants } from '../syntax.js';
import type { Script } from '../vm/protocol.js';
import { Refusal } from './refusal.js';

export type NodeType<T extends ruby.Node = ruby.Node> = new (...values: never[]) => T;
export type Span = { startOffset: number; length: number };

export class Source {
  /** Every node, each before its children. */
  readonly nodes: ruby.Node[];
  /** What each `require` loads: a file of the user's, or null for a library that compiled code always has. */
  readonly requires = new Map<ruby.CallNode, Source | null>();
  /** The statements that only add a known directory to `$LOAD_PATH`. */
  readonly pathChanges = new Set<ruby.Node>();
  /** The methods, and the script itself, that read `$~` or a part of it. */
  readonly scopesWithMatch = new Set<ruby.Node>();
  private readonly parents = new Map<ruby.Node, ruby.Node>();
  private readonly lineStarts = [0];

  /** `isBundled` marks our own Ruby, which may add to the module H2O. */
  constructor(
    readonly script: Script,
    readonly parsed: Parsed,
    readonly isBundled = false,
  ) {
    this.nodes = [...descendants(parsed.value)];
    for (const node of this.nodes) for (const child of childrenOf(node)) this.parents.set(child, node);
    for (const node of this.nodes.filter(readsMatch))
      this.scopesWithMatch.add(this.enclosing(node, ruby.DefNode) ?? parsed.value);
    for (const { index } of parsed.octets.matchAll(/\n/g)) this.lineStarts.push(index + 1);
  }

  parentOf(node: ruby.Node): ruby.Node | undefined {
    return this.parents.get(node);
  }

  /** The nearest node above this one that is of one of these types. */
  enclosing<T extends NodeType[]>(node: ruby.Node, ...types: T): InstanceType<T[number]> | undefined {
    let above = this.parents.get(node);
    while (above !== undefined && !types.some((type) => above instanceof type)) above = this.parents.get(above);
    return above as InstanceType<T[number]> | undefined;
  }

  /** The class or module in whose body the node stands. A class's own name and parent are outside it. */
  moduleAround(node: ruby.Node): ruby.ClassNode | ruby.ModuleNode | undefined {
    const module = this.enclosing(node, ruby.ClassNode, ruby.ModuleNode);
    if (module === undefined || (module.body !== null && contains(module.body.location, node.location))) return module;
    return this.moduleAround(module);
  }

  /** Whether nothing is done with the node's value. */
  isDiscarded(node: ruby.Node): boolean {
    const parent = this.parents.get(node);
    return parent instanceof ruby.StatementsNode && parent.body.at(-1) !== node;
  }

  lineOf({ startOffset }: Span): number {
    return (this.script.at.line || 1) + this.lineIndex(startOffset);
  }

  /** An error at the very end is put on the last line that has text. */
  locate({ startOffset }: Span): Location {
    const { at } = this.script;
    if (at.line === 0) return at;
    const { octets } = this.parsed;
    const offset = Math.min(startOffset, octets.replace(/\n+$/, '').length);
    const index = this.lineIndex(offset);
    const before = fromOctets(octets.slice(this.lineStarts[index], offset));
    return { file: at.file, line: at.line + index, column: at.column + before.length };
  }

  refuse(node: ruby.Node, reason: string): never {
    throw new Refusal(this.locate(spanOf(node)), reason);
  }

  private lineIndex(offset: number): number {
    let low = 0;
    for (let high = this.lineStarts.length; high - low > 1;) {
      const middle = (low + high) >> 1;
      if (this.lineStarts[middle] <= offset) low = middle;
      else high = middle;
    }
    return low;
  }
}

/** Ruby puts a call on the line of its name. */
export function spanOf(node: ruby.Node): Span {
  return (node instanceof ruby.CallNode && node.messageLoc) || node.location;
}

function readsMatch(node: ruby.Node): boolean {
  if (node instanceof ruby.GlobalVariableReadNode) return node.name === '$~';
  if (node instanceof ruby.CallNode) return node.name === 'last_match';
  return [ruby.NumberedReferenceReadNode, ruby.BackReferenceReadNode, ruby.MatchWriteNode].some(
    (type) => node instanceof type,
  );
}

function contains(outer: Span, inner: Span): boolean {
  return inner.startOffset >= outer.startOffset && inner.startOffset < outer.startOffset + outer.length;
}

/** `A::B` for a path of constants, and null for anything else. A leading `::` is dropped. */
export function pathOf(node: ruby.Node | null): string | null {
  if (node instanceof ruby.ConstantReadNode) return node.name;
  if (!(node instanceof ruby.ConstantPathNode)) return null;
  const parent = node.parent === null ? '' : pathOf(node.parent);
  return parent === null ? null : parent === '' ? node.name : `${parent}::${node.name}`;
}

/** Looks through parentheses that hold one expression. */
export function unwrap(node: ruby.Node): ruby.Node {
  const body = node instanceof ruby.ParenthesesNode ? node.body : null;
  return body instanceof ruby.StatementsNode && body.body.length === 1 ? unwrap(body.body[0]) : node;
}

/** The block of `proc { }`, `lambda { }` or `Proc.new { }`, or a `->` literal. */
export function procLiteralOf(node: ruby.Node): ruby.BlockNode | ruby.LambdaNode | null {
  if (node instanceof ruby.LambdaNode) return node;
  if (!(node instanceof ruby.CallNode && node.block instanceof ruby.BlockNode && node.arguments_ === null)) return null;
  const { name, receiver } = node;
  const isProc =
    receiver === null ? name === 'proc' || name === 'lambda' : name === 'new' && pathOf(receiver) === 'Proc';
  return isProc ? node.block : null;
}
