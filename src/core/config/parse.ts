// YAML text to a located tree. It walks the parser's own nodes, since `toJS` would drop repeated keys.
import { readFileSync } from 'node:fs';
import { LineCounter, type ParsedNode, isAlias, isMap, isSeq, parseDocument } from 'yaml';
import { messageOf } from '../errors.js';
import type { Reporter } from './diagnostics.js';
import type { Location, MappingNode, Node } from './tree.js';

export function parseFile(file: string, reporter: Reporter): Node | undefined {
  const start = { file, line: 1, column: 1 };
  let source: string;
  try {
    source = readFileSync(file, 'utf8');
  } catch (error) {
    return reporter.error(start, 'unreadable-file', `cannot read the configuration: ${messageOf(error)}`);
  }
  const lines = new LineCounter();
  const document = parseDocument(source, { uniqueKeys: false, schema: 'failsafe', lineCounter: lines, prettyErrors: false });
  const locate = (offset: number): Location => {
    const { line, col } = lines.linePos(offset);
    return { file, line, column: col };
  };
  for (const error of document.errors) reporter.error(locate(error.pos[0]), 'syntax', error.message);
  if (document.errors.length > 0) return undefined;
  const anchors = new Map<string, Node>();

  function convert(node: ParsedNode | null, near: Location): Node {
    if (node === null) return { kind: 'scalar', value: '', at: near };
    const at = locate(node.range[0]);
    if (isAlias(node)) return anchors.get(node.source) ?? reporter.error(at, 'syntax', `the anchor ${node.source} is not defined`) ?? convert(null, at);
    if (node.tag !== undefined) reporter.error(at, 'syntax', `unknown tag ${node.tag}`);
    let result: Node;
    if (isSeq(node)) result = { kind: 'sequence', items: node.items.map((item) => convert(item as ParsedNode, at)), at };
    else if (isMap(node)) result = convertMapping(node.items, at);
    else result = { kind: 'scalar', value: String(node.value ?? ''), at };
    if (node.anchor !== undefined) anchors.set(node.anchor, result);
    return result;
  }

  function convertMapping(pairs: { key: ParsedNode; value: ParsedNode | null }[], at: Location): MappingNode {
    const entries: MappingNode['entries'] = [];
    for (const pair of pairs) {
      const key = convert(pair.key, at);
      if (key.kind === 'scalar') entries.push({ key, value: convert(pair.value, key.at) });
      else reporter.error(key.at, 'syntax', 'a key must be text');
    }
    return { kind: 'mapping', entries, at };
  }

  return convert(document.contents, start);
}
