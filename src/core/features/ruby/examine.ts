// All that can be learnt about a handler without running it.
import { CallNode, LambdaNode, LocalVariableWriteNode, type Node } from '@ruby/prism/src/nodes.js';
import type { Reporter } from '../../config/diagnostics.js';
import type { Location } from '../../config/tree.js';
import { fromOctets } from '../../system/octets.js';
import { Source } from './compiler/source.js';
import { argumentsOf, isCommand, isNew, literalOf, parseRuby } from './syntax.js';
import type { Script } from './vm/protocol.js';

export interface Findings {
  source: Source;
  checksAccess: boolean;
  hasAcl: boolean;
  passwordFiles: { path: string; at: Location }[];
}

/** Undefined if it has reported an error. */
export function examine(script: Script, reporter: Reporter): Findings | undefined {
  const source = sourceOf(script, reporter);
  if (source === null)
    return reporter.error(script.at, 'ruby-syntax', 'the Ruby code is nested too deeply to be parsed');
  const { parsed } = source;
  const locationOf = ({ location }: Pick<Node, 'location'>): Location => source.locate(location);
  // Only the first syntax error is reported, since later ones are mostly caused by it.
  const [error] = parsed.errors;
  if (error !== undefined)
    return reporter.error(locationOf(error), 'ruby-syntax', `Ruby syntax error: ${error.message}`);

  const statements = parsed.value.statements.body;
  const last = statements.at(-1);
  if (last === undefined) return reporter.error(script.at, 'ruby-error', 'the Ruby handler is empty');
  const [acl, second] = statements.filter((statement) =>
    isCommand(statement instanceof LocalVariableWriteNode ? statement.value : statement, 'acl'),
  );
  if (second !== undefined)
    return reporter.error(
      locationOf(second),
      'acl-repeated',
      'acl can be called only once in a handler; put all the rules in one block',
    );
  if (acl !== undefined && acl !== last && (acl instanceof CallNode || isProc(last))) {
    return reporter.error(
      locationOf(acl),
      'acl-ignored',
      'the result of this acl would be ignored; it must be the last expression of the handler',
    );
  }

  const findings: Findings = { source, checksAccess: false, hasAcl: false, passwordFiles: [] };
  for (const node of source.nodes) {
    findings.checksAccess ||= isCommand(node, 'deny') || isNew(node, 'Htpasswd') || isNew(node, 'DoSDetector');
    findings.hasAcl ||= isCommand(node, 'acl');
    if (!isNew(node, 'Htpasswd')) continue;
    const path = literalOf(argumentsOf(node)[0]);
    if (path !== null) findings.passwordFiles.push({ path: fromOctets(path), at: locationOf(node) });
    if (node.block === null) continue;
    reporter.warn(
      locationOf(node.block),
      'acl-condition-ignored',
      'Ruby gives this block to Htpasswd.new, which ignores it, so every path asks for a password; write ' +
        'use(Htpasswd.new(...)) { ... }',
    );
  }
  return findings;
}

/** For each configuration that is being read, its scripts. A YAML alias may repeat one in a thousand places. */
const known = new WeakMap<Reporter, Map<string, Source | null>>();

function sourceOf(script: Script, reporter: Reporter): Source | null {
  const sources = known.get(reporter) ?? new Map<string, Source | null>();
  const key = JSON.stringify(script);
  if (!sources.has(key)) {
    const parsed = parseRuby(script.code);
    known.set(reporter, sources.set(key, parsed && new Source(script, parsed)));
  }
  return sources.get(key) as Source | null;
}

function isProc(node: Node): boolean {
  return node instanceof LambdaNode || isCommand(node, 'proc') || isCommand(node, 'lambda') || isNew(node, 'Proc');
}
