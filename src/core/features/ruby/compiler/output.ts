// Collects the JavaScript of a program. Each expression becomes statements, and gives an operand: the name of a constant
// temporary, or an item of `K`. All names are made up here, and all that the handler wrote goes in `K`.
import * as ruby from '@ruby/prism/src/nodes.js';
import { toOctets } from '../../../system/octets.js';
import type { Datum } from '../compiled/program.js';
import type { Kinds } from './kinds.js';
import { type NodeType, type Source, spanOf } from './source.js';
import type { Survey } from './survey.js';
import type { Waits } from './waits.js';

/** V8 must be able to parse the nested blocks that deep Ruby becomes. */
const MAX_DEPTH = 250;

export type Rule = [type: NodeType, compile: (node: never, out: Output) => string];

export function rule<T extends ruby.Node>(type: NodeType<T>, compile: (node: T, out: Output) => string): Rule {
  return [type, compile];
}

/** A function that is being written. */
export interface Frame {
  kind: 'script' | 'method' | 'lambda' | 'block';
  parent: Frame | null;
  waits: boolean;
  /** The variables that hold the Jumps for a `return` from a block inside it, and for its own `break`. */
  returnJump: string | null;
  breakJump: string | null;
}

/** What is in force at one point of the code. The strings name JavaScript variables and labels. */
export interface Context {
  frame: Frame;
  /** The name that a backtrace gives to this code. */
  label: string;
  /** The local variables, innermost scope first. */
  scopes: Map<string, string>[];
  self: string;
  /** The enclosing classes and modules, innermost first, and the full name of that one. */
  nesting: string[];
  moduleName: string;
  /** Where `def` puts a method, if this is directly in the body of a class. */
  body: { owner: string; isSingleton: boolean; visibility: 'public' | 'private' | 'module_function' } | null;
  /** The enclosing method. */
  method: { node: ruby.DefNode; owner: string | null; block: string; scope: Map<string, string> } | null;
  /** The MatchFrame, if the enclosing method or script reads `$~`. */
  match: string | null;
  loop: { label: string; next: string; result: string } | null;
  /** The enclosing `rescue` clause of this function. */
  rescue: { error: string; retry: string | null } | null;
}

export interface Facts {
  survey: Survey;
  kinds: Kinds;
  waits: Waits;
  rules: Map<NodeType, Rule[1]>;
}

export class Output {
  readonly data: Datum[] = [];
  readonly privateNames = new Set<string>();
  /** The calls that may give an Enumerator. */
  readonly enumerators = new Set<ruby.Node>();
  source!: Source;
  context!: Context;
  private lines: string[] = [];
  private readonly indexes = new Map<string, number>();
  private count = 0;
  private depth = 0;

  constructor(readonly facts: Facts) {}

  /** Writes the code for a node, and gives the operand that holds its value. */
  value(node: ruby.Node | null): string {
    if (node === null) return 'null';
    const compile = this.facts.rules.get(node.constructor as NodeType);
    if (compile === undefined) this.refuse(node, `${describeSyntax(node)} is not compiled`);
    return this.nested(node, () => compile(node as never, this));
  }

  nested(node: ruby.Node, compile: () => string): string {
    if (++this.depth > MAX_DEPTH) this.refuse(node, 'it is nested too deeply to be compiled');
    const operand = compile();
    this.depth--;
    return operand;
  }

  write(line: string): void {
    this.lines.push(line);
  }

  /** Writes `head { ... }`. */
  block(head: string, writeBody: () => void): void {
    this.write(`${head}{`);
    writeBody();
    this.write('}');
  }

  /** Gives what `writeBody` writes, in place of adding it to the program. */
  capture(writeBody: () => void): string {
    const outer = this.lines;
    const inner = (this.lines = []);
    writeBody();
    this.lines = outer;
    return inner.join('\n');
  }

  within<T>(changes: Partial<Context>, run: () => T): T {
    const outer = this.context;
    this.context = { ...outer, ...changes };
    const result = run();
    this.context = outer;
    return result;
  }

  name(prefix: string): string {
    return `${prefix}${this.count++}`;
  }

  /** Evaluates a JavaScript expression now. */
  hold(expression: string): string {
    const name = this.name('t');
    this.write(`const ${name}=${expression};`);
    return name;
  }

  /** The same, for an expression that may give a Wait. */
  await(expression: string, mayWait: boolean): string {
    const result = this.hold(expression);
    if (!mayWait) return result;
    this.context.frame.waits = true;
    return this.hold(`${result} instanceof R.Wait?yield ${result}:${result}`);
  }

  /** A variable for a value that several branches set. */
  variable(initial = 'null'): string {
    const name = this.name('r');
    this.write(`let ${name}=${initial};`);
    return name;
  }

  datum(datum: Datum): string {
    return `K[${this.indexOf(datum)}]`;
  }

  /** A name from the tree, as the octets of a Symbol. */
  symbol(name: string): string {
    return this.datum(toOctets(name));
  }

  /** Notes the line of what comes next, for the backtrace if it raises. */
  mark(node: ruby.Node): void {
    this.write(`at=${this.placeOf(node)};`);
  }

  placeOf(node: ruby.Node): number {
    const { source, context } = this;
    // As in the VM, a backtrace leaves out the lines of our own Ruby.
    if (source.isBundled) return -1;
    return this.indexOf({
      plain: [toOctets(source.script.at.file), source.lineOf(spanOf(node)), toOctets(context.label)],
    });
  }

  refuse(node: ruby.Node, reason: string): never {
    this.source.refuse(node, reason);
  }

  private indexOf(datum: Datum): number {
    // Two pattern literals are two objects, however alike.
    const key = typeof datum === 'object' && 'pattern' in datum ? this.name('p') : JSON.stringify(datum);
    if (!this.indexes.has(key)) this.indexes.set(key, this.data.push(datum) - 1);
    return this.indexes.get(key) as number;
  }
}

/** The JavaScript for "this operand is neither nil nor false". */
export function truthy(operand: string): string {
  return `(${operand}!==null&&${operand}!==false)`;
}

function describeSyntax(node: ruby.Node): string {
  const type = node.constructor.name;
  if (type.includes('XString')) return 'a command in backticks';
  if (/^(CaseMatch|MatchPredicate|MatchRequired)Node$/.test(type)) return 'pattern matching with `in` or `=>`';
  return `this syntax (${type
    .replace(/Node$/, '')
    .replace(/\B[A-Z]/g, ' $&')
    .toLowerCase()})`;
}
