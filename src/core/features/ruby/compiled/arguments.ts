// Gives the arguments of a call to the parameters of a method or a block.
import { charge } from '../objects/budget.js';
import { ARGUMENT_ERROR, raise } from '../objects/exceptions.js';
import { RHash } from '../objects/hash.js';
import { wrongArgumentCount } from '../objects/methods.js';
import type { Caller } from '../objects/proc.js';
import { inspect } from '../objects/send.js';
import { RArray, type Value } from '../objects/values.js';
import type { Signature } from './program.js';

/** One item for each parameter, in the order that they are written. Undefined asks for the parameter's default. */
export function bind(signature: Signature, given: Value[], caller: Caller): (Value | undefined)[] {
  const { lead, optional, post, hasRest, keywords, hasKeywordRest } = signature;
  const takesKeywords = keywords.length > 0 || hasKeywordRest;
  const options = takesKeywords && caller.hasKeywords ? (given.at(-1) as RHash) : null;
  let args = options === null ? given : given.slice(0, -1);
  if (signature.spreads && args.length === 1 && args[0] instanceof RArray) args = args[0].items;
  if (signature.isStrict) checkCount(signature, args.length);

  const bound: (Value | undefined)[] = [];
  let next = 0;
  for (let i = 0; i < lead; i++) bound.push(args[next++] ?? null);
  for (let i = 0; i < optional; i++) bound.push(next < args.length - post ? args[next++] : undefined);
  if (hasRest) bound.push(new RArray(args.slice(next, (next = Math.max(next, args.length - post)))));
  for (let i = 0; i < post; i++) bound.push(args[next++] ?? null);
  if (takesKeywords) bindKeywords(signature, options ?? new RHash(), bound);
  return bound;
}

function checkCount({ lead, optional, post, hasRest, keywords }: Signature, count: number): void {
  const least = lead + post;
  const most = hasRest ? Infinity : least + optional;
  if (count >= least && count <= most) return;
  const required = keywords.filter(([, isRequired]) => isRequired).map(([name]) => name);
  const note = required.length > 0 ? `; ${listOf('required', required)}` : '';
  wrongArgumentCount(count, least, most, note);
}

/** `options` was made for this call, so it can become the `**rest`. */
function bindKeywords({ keywords, hasKeywordRest }: Signature, options: RHash, bound: (Value | undefined)[]): void {
  charge(options.size);
  const missing = keywords.filter(([name, isRequired]) => isRequired && options.get(name) === undefined);
  const shown = missing.map(([name]) => inspect(name));
  if (missing.length > 0) raise(ARGUMENT_ERROR, listOf('missing', shown));
  for (const [name] of keywords) bound.push(options.delete(name));
  if (hasKeywordRest) return void bound.push(options);
  const unknown = Array.from(options.entries(), ({ key }) => inspect(key));
  if (unknown.length > 0) raise(ARGUMENT_ERROR, listOf('unknown', unknown));
}

function listOf(adjective: string, names: string[]): string {
  return `${adjective} keyword${names.length > 1 ? 's' : ''}: ${names.join(', ')}`;
}

/** The values for `a, *b, c = value`, with `lead` targets before the splat and `post` after it. */
export function destructure(value: Value, lead: number, hasRest: boolean, post: number): Value[] {
  const items = value instanceof RArray ? value.items : [value];
  const parts: Value[] = [];
  for (let i = 0; i < lead; i++) parts.push(items[i] ?? null);
  const end = Math.max(lead, items.length - post);
  if (hasRest) parts.push(new RArray(items.slice(lead, end)));
  for (let i = 0; i < post; i++) parts.push(items[end + i] ?? null);
  return parts;
}
