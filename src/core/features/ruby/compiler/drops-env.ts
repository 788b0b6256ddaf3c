// Finds out whether a script can keep an `env` after its request. If it cannot, the keys that it never read need never
// be made. Whatever could be a handler, or be called by `acl`, must use its first parameter only to look keys up.
import * as ruby from '@ruby/prism/src/nodes.js';
import { descendants, isCommand, isNew } from '../syntax.js';
import { parametersOf } from './functions.js';
import { type Source, procLiteralOf } from './source.js';

const LOOKUPS = new Set(['[]', '[]=', 'fetch', 'key?', 'has_key?', 'include?', 'dig', 'values_at']);
/** With one of these, a block or a method may get `env` by a way that is not followed here. */
const DETOURS = [ruby.BlockParameterNode, ruby.AliasMethodNode, ruby.ForwardingSuperNode];

export function dropsEnv(source: Source): boolean {
  return source.nodes.every((node) => {
    if (DETOURS.some((type) => node instanceof type) || (node instanceof ruby.CallNode && node.name === 'alias_method'))
      return false;
    // The block of an Enumerator or of a task runs after the handler has returned.
    if (isNew(node, 'Enumerator') || isCommand(node, 'task')) return false;
    const callable = node instanceof ruby.DefNode && node.name === 'call' ? node : procLiteralOf(node);
    return callable === null || onlyLooksUp(callable, source);
  });
}

function onlyLooksUp(callable: ruby.DefNode | ruby.BlockNode | ruby.LambdaNode, source: Source): boolean {
  const written = callable.parameters;
  const parameters = written instanceof ruby.BlockParametersNode ? written.parameters : written;
  if (parameters !== null && !(parameters instanceof ruby.ParametersNode)) return false;
  const [first] = parametersOf(parameters);
  if (first === undefined || callable.body === null) return true;
  if (!(first instanceof ruby.RequiredParameterNode)) return false;
  for (const node of descendants(callable.body)) {
    if (procLiteralOf(node) !== null) return false;
    if (!(node instanceof ruby.LocalVariableReadNode) || node.name !== first.name) continue;
    const call = source.parentOf(node);
    if (!(call instanceof ruby.CallNode) || !LOOKUPS.has(call.name)) return false;
  }
  return true;
}
