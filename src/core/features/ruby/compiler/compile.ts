// Compiles a group of handlers into one program, or throws a Refusal that says why they need the VM.
import type * as ruby from '@ruby/prism/src/nodes.js';
import type { Program } from '../compiled/program.js';
import { variableOf } from '../request-facts.js';
import { argumentsOf, isCommand, literalOf } from '../syntax.js';
import { callRules } from './calls.js';
import { classRules } from './classes.js';
import { requireFile, waitingNameOf } from './commands.js';
import { controlRules } from './control.js';
import { dropsEnv } from './drops-env.js';
import { compileScript } from './functions.js';
import { Kinds } from './kinds.js';
import { literalRules } from './literals.js';
import { type Facts, Output } from './output.js';
import type { Unit } from './requires.js';
import { rescueRules } from './rescue.js';
import type { Source } from './source.js';
import { Survey } from './survey.js';
import { variableRules } from './variables.js';
import { Waits } from './waits.js';

/** The program's first scripts are the handlers, in the order of `units`. */
export function compile(units: Unit[]): Program {
  const sources = [...units.map(({ handler }) => handler), ...new Set(units.flatMap(({ files }) => [...files]))];
  for (const source of sources) checkEncoding(source);
  const survey = new Survey(sources);
  const facts: Facts = {
    survey,
    kinds: new Kinds(survey),
    waits: new Waits(survey.methods.has('each')),
    rules: new Map([...literalRules, ...variableRules, ...controlRules, ...rescueRules, ...callRules, ...classRules]),
  };
  for (;;) {
    facts.waits.hasChanged = false;
    const out = new Output(facts);
    const scripts = sources.map((source, index) => compileSource(source, units[index], out));
    if (facts.waits.hasChanged) continue;
    return {
      code: `'use strict';const scripts=[${scripts.join(',\n')}];return scripts;`,
      data: out.data,
      words: [...survey.mentions].join(' '),
      privateNames: [...out.privateNames],
      dropsEnv: sources.every(dropsEnv),
      asksLength: sources.some((source) => source.nodes.some(asksLength)),
      checksPasswords: survey.mentions.has('Htpasswd'),
      usesRedis: survey.mentions.has('Host') && survey.mentions.has('start'),
      makesRequests: ['http_request', 'next', 'reprocess'].some((name) => survey.mentions.has(name)),
    };
  }
}

/** A handler begins by loading the Ruby of ours that it names, which the VM always has. */
function compileSource(source: Source, unit: Unit | undefined, out: Output): string {
  const prelude = (): void => unit?.files.forEach((file) => file.isBundled && requireFile(file, out));
  const { code, waits } = compileScript(source, prelude, out);
  if (waits && unit === undefined) out.facts.waits.noteMethod(waitingNameOf(source));
  return code;
}

function checkEncoding(source: Source): void {
  if (/^(#!.*\n)?\s*#.*coding\s*[:=]/i.test(source.parsed.octets))
    source.refuse(source.parsed.value, 'a magic comment sets its encoding, and compiled strings are bytes');
}

function asksLength(node: ruby.Node): boolean {
  if (!isCommand(node, 'header')) return false;
  const name = literalOf(argumentsOf(node)[0]);
  return name === null || variableOf(name) === 'CONTENT_LENGTH';
}
