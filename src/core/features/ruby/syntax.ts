// Prism, Ruby's own parser. Importing this costs about 50 ms, so only a configuration that holds Ruby does.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { ParseResult } from '@ruby/prism/src/deserialize.js';
import {
  CallNode,
  ConstantReadNode,
  type Node,
  RegularExpressionNode,
  StringNode,
  SymbolNode,
} from '@ruby/prism/src/nodes.js';
import { parsePrism } from '@ruby/prism/src/parsePrism.js';
import { toOctets } from '../../system/octets.js';
import { type Exports, compile, instantiate } from './vm/wasm.js';

// The package's own loader uses `node:wasi`, which prints a warning. Parsing makes no system call.
const prism = await compile(readFileSync(createRequire(import.meta.url).resolve('@ruby/prism/src/prism.wasm')));
let instance: Exports | null = null;

export interface Parsed extends ParseResult {
  /** The source as octets, which the tree's offsets count. */
  octets: string;
}

/** Reads the source as bytes, as the VM does. Null if it overflows the parser's stack. */
export function parseRuby(code: string): Parsed | null {
  instance ??= instantiate(prism, () => () => 0);
  try {
    return {
      ...parsePrism(instance, code, { encoding: 'ASCII-8BIT', version: '4.0' }),
      octets: Buffer.from(code).toString('latin1'),
    };
  } catch {
    return (instance = null);
  }
}

/** A call of this name with no receiver. */
export function isCommand(node: Node | null | undefined, name: string): node is CallNode & { receiver: null } {
  return node instanceof CallNode && node.receiver === null && node.name === name;
}

/** `Name.new(...)`. */
export function isNew(node: Node | null | undefined, name: string): node is CallNode & { name: 'new' } {
  return (
    node instanceof CallNode &&
    node.name === 'new' &&
    node.receiver instanceof ConstantReadNode &&
    node.receiver.name === name
  );
}

export function argumentsOf(call: CallNode): Node[] {
  return call.arguments_?.arguments_ ?? [];
}

export function textAt({ octets }: Parsed, { startOffset, length }: { startOffset: number; length: number }): string {
  return octets.slice(startOffset, startOffset + length);
}

/** The octets of a literal string, symbol or pattern. Null for any other node, and for one that `\u` makes UTF-8. */
export function literalOf(node: Node | undefined): string | null {
  if (!(node instanceof StringNode || node instanceof SymbolNode || node instanceof RegularExpressionNode)) return null;
  const { value, encoding, validEncoding } = node.unescaped;
  if (!/[^\0-\x7f]/.test(value)) return node.isForcedUtf8Encoding() ? null : value;
  if (node.isForcedUtf8Encoding()) return null;
  // The package has decoded the bytes, as UTF-8 or else as what the web calls ASCII, which loses none of them.
  if (encoding === 'utf-8' && validEncoding) return toOctets(value);
  const alphabet = new TextDecoder('ascii').decode(Uint8Array.from({ length: 256 }, (_, byte) => byte));
  return value.replace(/[^\0-\x7f]/g, (character) => String.fromCharCode(alphabet.indexOf(character)));
}

/** The package's own `compactChildNodes` leaves out some lists of children, such as the clauses of a `case`. */
export function childrenOf(node: Node): Node[] {
  return node.childNodes().filter((child) => child !== null && child !== undefined);
}

export function* descendants(node: Node): Generator<Node> {
  for (const pending = [node]; pending.length > 0;) {
    const next = pending.pop() as Node;
    yield next;
    for (const child of childrenOf(next).reverse()) pending.push(child);
  }
}
