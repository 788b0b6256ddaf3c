// Compiles constants. One that the engine has is known now, and one of the handler's is looked up as it runs.
import * as ruby from '@ruby/prism/src/nodes.js';
import { CONSTANTS } from '../compiled/built-ins.js';
import { isVmConstant } from './cruby.js';
import type { Output } from './output.js';
import { pathOf } from './source.js';

export function compileConstant(node: ruby.ConstantReadNode | ruby.ConstantPathNode, out: Output): string {
  const { survey } = out.facts;
  const name = node.name as string;
  const path = pathOf(node);
  if (path !== null && CONSTANTS.has(path)) return out.datum({ builtIn: path });
  // Our own Ruby, and no other, adds constants to the module H2O.
  const isInBuiltIn = node instanceof ruby.ConstantPathNode && survey.builtIn(node.parent) !== undefined;
  if (!(survey.constants.has(name) || survey.modules.has(name)) || (isInBuiltIn && pathOf(node.parent) !== 'H2O'))
    out.refuse(node, `the constant ${path ?? name} is not compiled`);
  const owner =
    node instanceof ruby.ConstantReadNode ? null : node.parent === null ? 'R.OBJECT' : out.value(node.parent);
  out.mark(node);
  const key = out.symbol(name);
  return out.hold(owner === null ? `W.constant(${[key, ...out.context.nesting]})` : `W.constantIn(${owner},${key})`);
}

/** A name that Ruby has must mean the same everywhere, since it is resolved before anything runs. */
export function checkNewConstant(node: ruby.Node, name: string, out: Output): void {
  if (CONSTANTS.has(name) || (isVmConstant(name) && !out.source.isBundled))
    out.refuse(node, `it defines or reopens ${name}, which Ruby already has`);
}
