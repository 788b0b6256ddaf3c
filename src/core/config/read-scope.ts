// Checks a tree against the directive table, and gives its scopes.
import type { Reporter } from './diagnostics.js';
import type { Directive, Level } from './directive.js';
import { Scope } from './scope.js';
import { type Reader, mismatch } from './shapes.js';
import { suggest } from './suggest.js';
import type { Node } from './tree.js';

export function readGlobalScope(root: Node, table: ReadonlyMap<string, Directive>, reporter: Reporter): Scope {
  function read(node: Node, level: Level, parent: Scope | null, scopeKey: string): Scope {
    const scope = new Scope(level, parent, scopeKey, node.at);
    scope.partial = node.kind !== 'mapping' || node.partial === true;
    if (node.kind !== 'mapping') return mismatch(node, 'a mapping of directives', reporter) ?? scope;
    const reader: Reader = {
      error: (at, code, message) => reporter.error(at, code, message),
      warn: (at, code, message) => reporter.warn(at, code, message),
      readScope: (child, childLevel, key) => read(child, childLevel, scope, key),
    };
    for (const { key, value: valueNode } of node.entries) {
      const directive = table.get(key.value);
      scope.written.add(key.value);
      if (directive === undefined) {
        const hint = suggest(key.value, table.keys());
        reporter.error(key.at, 'unknown-directive', `unknown directive "${key.value}"${hint && `; ${hint}`}`);
      } else if (!directive.levels.includes(level)) {
        reporter.error(key.at, 'wrong-level', `"${key.value}" cannot be used at the ${level} level; it belongs at the ${directive.levels.join(' or ')} level`);
      } else {
        const value = directive.shape.read(valueNode, reader);
        if (value !== undefined) scope.entries.push({ directive, value, at: key.at, order: scope.entries.length });
      }
    }
    return scope;
  }
  return read(root, 'global', null, '');
}
