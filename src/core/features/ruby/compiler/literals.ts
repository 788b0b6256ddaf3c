// Compiles literals: numbers, strings, symbols, patterns, arrays, hashes and ranges.
import * as ruby from '@ruby/prism/src/nodes.js';
import { toOctets } from '../../../system/octets.js';
import { canCompilePattern } from '../library/regexp.js';
import { RArray, RFloat, RString, type Value, integerOf } from '../objects/values.js';
import { literalOf, textAt } from '../syntax.js';
import { checkCall } from './check-call.js';
import { type Output, type Rule, rule } from './output.js';
import { type Source, unwrap } from './source.js';

/** A longer list is built item by item, so that its function does not need a temporary for each. */
const LONGEST_INLINE_LIST = 16;

type Pattern = ruby.RegularExpressionNode | ruby.InterpolatedRegularExpressionNode;

export const literalRules: Rule[] = [
  rule(ruby.NilNode, () => 'null'),
  rule(ruby.TrueNode, () => 'true'),
  rule(ruby.FalseNode, () => 'false'),
  rule(ruby.IntegerNode, (node, out) => out.datum({ integer: `${integerAt(node, out.source)}` })),
  rule(ruby.FloatNode, ({ value }, out) => out.datum({ float: Object.is(value, -0) ? '-0' : `${value}` })),
  rule(ruby.SourceLineNode, (node, out) => out.datum({ plain: out.source.lineOf(node.location) })),
  rule(ruby.SourceFileNode, (node, out) => newString(toOctets(out.source.script.at.file), node.isFrozen(), out)),
  rule(ruby.StringNode, (node, out) => newString(octetsOf(node, out), node.isFrozen(), out)),
  rule(ruby.SymbolNode, (node, out) => out.datum(octetsOf(node, out))),
  rule(ruby.InterpolatedStringNode, (node, out) => {
    const string = out.hold(`new R.RString(${interpolate(node.parts, out)})`);
    if (node.isFrozen()) out.write(`${string}.frozen=true;`);
    return string;
  }),
  rule(ruby.InterpolatedSymbolNode, (node, out) => out.hold(interpolate(node.parts, out))),
  rule(ruby.RegularExpressionNode, (node, out) => {
    const pattern = octetsOf(node, out);
    return out.datum({ pattern, flags: checkPattern(node, pattern, out) });
  }),
  rule(ruby.InterpolatedRegularExpressionNode, compileInterpolatedPattern),
  rule(ruby.ArrayNode, (node, out) => out.hold(`new R.RArray(${compileList(node.elements, out)})`)),
  rule(ruby.HashNode, compileHash),
  rule(ruby.KeywordHashNode, compileHash),
  rule(ruby.ImplicitNode, (node, out) => out.value(node.value)),
  rule(ruby.RangeNode, (node, out) => {
    const ends = [out.value(node.left), out.value(node.right)];
    out.mark(node);
    return out.hold(`R.rangeOf(${ends},${node.isExcludeEnd()})`);
  }),
];

/** Gives a JavaScript expression for a new array of these values. It may be used once. */
export function compileList(elements: ruby.Node[], out: Output): string {
  if (elements.length <= LONGEST_INLINE_LIST && !elements.some((each) => each instanceof ruby.SplatNode))
    return `[${elements.map((each) => out.value(each))}]`;
  const list = out.hold('[]');
  for (const element of elements) {
    out.block('', () => {
      if (!(element instanceof ruby.SplatNode)) return out.write(`${list}.push(${out.value(element)});`);
      if (element.expression === null) out.refuse(element, 'a `*` with no name is not compiled');
      checkCall({ node: element, name: 'to_a', receiver: element.expression, args: [], block: null }, out);
      const value = out.value(element.expression);
      out.mark(element);
      out.write(`R.spread(${list},${value});`);
    });
  }
  return list;
}

/** The value of a plain literal, for the library to judge a call by. Undefined for anything else. */
export function plainValueOf(written: ruby.Node | null, source: Source): Value | undefined {
  const node = written && unwrap(written);
  if (node instanceof ruby.NilNode) return null;
  if (node instanceof ruby.TrueNode || node instanceof ruby.FalseNode) return node instanceof ruby.TrueNode;
  if (node instanceof ruby.IntegerNode) return integerAt(node, source);
  if (node instanceof ruby.FloatNode) return new RFloat(node.value);
  if (node instanceof ruby.ArrayNode) {
    const items = node.elements.map((each) => plainValueOf(each, source));
    return items.every((item) => item !== undefined) ? new RArray(items) : undefined;
  }
  const text = literalOf(node ?? undefined);
  if (text === null) return undefined;
  return node instanceof ruby.StringNode ? new RString(text) : node instanceof ruby.SymbolNode ? text : undefined;
}

function newString(text: string, isFrozen: boolean, out: Output): string {
  return isFrozen ? out.datum({ frozen: text }) : out.hold(`new R.RString(${out.datum(text)})`);
}

function octetsOf(node: ruby.StringNode | ruby.SymbolNode | ruby.RegularExpressionNode, out: Output): string {
  return (
    literalOf(node) ?? out.refuse(node, 'a \\u escape makes a string of characters, and compiled strings are bytes')
  );
}

/** The tree's own number is not exact past 32 bits. */
function integerAt(node: ruby.IntegerNode, { parsed }: Source): number | bigint {
  const written = textAt(parsed, node.location).replaceAll('_', '').toLowerCase();
  const digits = written.replace(/^[-+]?(0d)?/, '');
  const size = BigInt(node.isOctal() ? digits.replace(/^0o?/, '0o0') : digits);
  return integerOf(written.startsWith('-') ? -size : size);
}

/** As in Ruby, the strings are read only when every part has been evaluated. */
function interpolate(parts: ruby.Node[], out: Output): string {
  const texts = parts.map((part) => {
    if (part instanceof ruby.StringNode) return out.datum(octetsOf(part, out));
    const inner =
      part instanceof ruby.EmbeddedStatementsNode
        ? part.statements
        : part instanceof ruby.EmbeddedVariableNode
          ? part.variable
          : part;
    const value = out.value(inner);
    out.mark(part);
    return `${out.hold(`R.stringOf(${value})`)}.text`;
  });
  return texts.length === 0 ? "''" : texts.length <= LONGEST_INLINE_LIST ? texts.join('+') : `[${texts}].join('')`;
}

function compileHash({ elements }: ruby.HashNode | ruby.KeywordHashNode, out: Output): string {
  const hash = out.hold('new R.RHash()');
  for (const element of elements) {
    out.block('', () => {
      if (element instanceof ruby.AssocNode) {
        const { key } = element;
        const name = key instanceof ruby.StringNode ? out.datum({ frozen: octetsOf(key, out) }) : out.value(key);
        return out.write(`${hash}.set(${name},${out.value(element.value)});`);
      }
      const { value } = element as ruby.AssocSplatNode;
      const entries = out.value(value ?? out.refuse(element, 'a `**` with no name is not compiled'));
      out.mark(element);
      out.write(`R.spreadHash(${hash},${entries});`);
    });
  }
  return hash;
}

/** Gives the flags. */
function checkPattern(node: Pattern, pattern: string, out: Output): string {
  const written = textAt(out.source.parsed, node.closingLoc).slice(1);
  if (/[^imx]/.test(written)) out.refuse(node, 'a pattern with a flag other than i, m and x is not compiled');
  const flags = [...'imx'].filter((flag) => written.includes(flag)).join('');
  return canCompilePattern(pattern, flags) ? flags : out.refuse(node, 'this pattern is not compiled');
}

function compileInterpolatedPattern(node: ruby.InterpolatedRegularExpressionNode, out: Output): string {
  const sample = node.parts.map((part) => (part instanceof ruby.StringNode ? octetsOf(part, out) : '1'));
  const flags = checkPattern(node, sample.join(''), out);
  const text = interpolate(node.parts, out);
  out.mark(node);
  return out.hold(`R.regexpOf(${text},${out.datum(flags)})`);
}
