// Turns a program's text and data into functions.
import { compileFunction } from 'node:vm';
import { procOfSymbol } from '../kernel/proc.js';
import { frozenString } from '../objects/hash.js';
import { RFloat, integerOf } from '../objects/values.js';
import type { Result } from '../objects/wait.js';
import { ACL_REQUEST } from './acl.js';
import { CONSTANTS, GLOBALS, loadBuiltIns } from './built-ins.js';
import * as operations from './operations.js';
import type { Datum, Program } from './program.js';
import { World } from './world.js';

/** Gives a function for each script, which evaluates it. */
export async function loadProgram({ code, data, words, privateNames }: Program): Promise<(() => Result)[]> {
  await loadBuiltIns(words);
  const world = new World(privateNames);
  for (const [name, make] of GLOBALS) world.globals.set(name, make());
  const create = compileFunction(code, ['R', 'K', 'W'], { filename: 'compiled-ruby' });
  return create(operations, data.map(valueOf), world) as (() => Result)[];
}

function valueOf(datum: Datum): unknown {
  if (typeof datum === 'string') return datum;
  if ('plain' in datum) return datum.plain;
  if ('integer' in datum) return integerOf(BigInt(datum.integer));
  if ('float' in datum) return new RFloat(Number(datum.float));
  if ('frozen' in datum) return frozenString(datum.frozen);
  if ('symbolBlock' in datum) return procOfSymbol(datum.symbolBlock);
  if ('aclFact' in datum) return ACL_REQUEST.methods.get(datum.aclFact)?.run;
  if ('builtIn' in datum) return CONSTANTS.get(datum.builtIn);
  return operations.regexpOf(datum.pattern, datum.flags);
}
