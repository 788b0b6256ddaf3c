// Calls that the compiler treats as syntax, since they need to know where they stand.
import { dirname, resolve } from 'node:path';
import * as ruby from '@ruby/prism/src/nodes.js';
import { toOctets } from '../../../system/octets.js';
import { RClass } from '../objects/classes.js';
import { argumentsOf } from '../syntax.js';
import { isConstructible } from './admit.js';
import { compileBodyCommand } from './classes.js';
import { testOf } from './control.js';
import type { Output } from './output.js';
import type { Source } from './source.js';

/** Null if it is an ordinary call. */
export function compileCommand(node: ruby.CallNode, out: Output): string | null {
  const { context, source } = out;
  const args = argumentsOf(node);
  if (source.pathChanges.has(node)) return 'null';
  if (node.block !== null) return null;
  if (node.receiver !== null)
    return node.name === '!' && args.length === 0 && !node.isSafeNavigation()
      ? out.hold(`!${testOf(node.receiver, out)}`)
      : null;
  switch (node.name) {
    case 'require':
    case 'require_relative':
      return compileRequire(node, out);
    case 'raise':
    case 'fail':
      return compileRaise(node, out);
    case 'block_given?':
      return args.length === 0 && context.method !== null ? out.hold(`${context.method.block}!==null`) : null;
    case '__dir__':
      return args.length > 0
        ? null
        : out.hold(`new R.RString(${out.datum(toOctets(dirname(resolve(source.script.at.file))))})`);
    default:
      return compileBodyCommand(node, out);
  }
}

/** The name under which `Waits` knows a file, which is no method's name. */
export function waitingNameOf({ script }: Source): string {
  return `require ${script.at.file}`;
}

export function requireFile(file: Source, out: Output): string {
  const index = out.facts.survey.sources.indexOf(file);
  return out.await(`R.drive(R.requireFile(W,scripts,${index}))`, out.facts.waits.mayWait(waitingNameOf(file)));
}

function compileRequire(node: ruby.CallNode, out: Output): string {
  const file = out.source.requires.get(node);
  if (file === undefined) out.refuse(node, 'what it requires is not compiled');
  if (
    file === null &&
    !out.source.isDiscarded(node) &&
    !(out.source.parentOf(out.source.parentOf(node) as ruby.Node) instanceof ruby.ProgramNode)
  )
    out.refuse(node, 'the value of this `require` depends on what the VM has loaded');
  out.mark(node);
  return file === null ? 'false' : requireFile(file, out);
}

function compileRaise(node: ruby.CallNode, out: Output): string | null {
  const [first] = argumentsOf(node);
  const builtIn = out.facts.survey.builtIn(first ?? null);
  if (builtIn instanceof RClass && !isConstructible(builtIn))
    out.refuse(node, `raising ${builtIn.name} is not compiled`);
  if (argumentsOf(node).some((each) => each instanceof ruby.KeywordHashNode))
    out.refuse(node, '`raise` with keywords is not compiled');
  if (first !== undefined) return null;
  const { error } = out.context.rescue ?? out.refuse(node, 'a bare `raise` is compiled only inside `rescue`');
  out.write(`throw ${error};`);
  return 'null';
}
