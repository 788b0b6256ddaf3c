// Makes the same calls in the compiled engine's library and in the VM, and lists those whose outcomes differ.
import { loadBuiltIns } from '../../../../dist/core/features/ruby/compiled/built-ins.js';
import { loadLibrary } from '../../../../dist/core/features/ruby/library/core-library.js';
import { floatText } from '../../../../dist/core/features/ruby/library/numbers/float-text.js';
import { TimedOut, startBudget } from '../../../../dist/core/features/ruby/objects/budget.js';
import { RClass } from '../../../../dist/core/features/ruby/objects/classes.js';
import { NO_MEMORY_ERROR, RException } from '../../../../dist/core/features/ruby/objects/exceptions.js';
import { Caller, RProc } from '../../../../dist/core/features/ruby/objects/proc.js';
import { invoke, realClassOf, send } from '../../../../dist/core/features/ruby/objects/send.js';
import { RArray, classOf } from '../../../../dist/core/features/ruby/objects/values.js';
import { custom, quote, sample } from './samples.js';

await loadBuiltIns(null);
export const library = await loadLibrary(null);

/** A class or another constant, as a sample. */
export const constant = (name, value = library.constants[name]) => custom(name, () => value);

/**
 * Describes a call. `results` makes it take a block, which notes its arguments and gives those values in turn. `then`
 * names a method to call on the result, which takes the block instead. `keywords` is a sample of a hash.
 */
export function call(receiver, name, args = [], { results = null, then = null, keywords = null } = {}) {
  return {
    receiver: sample(receiver),
    name,
    args: args.map(sample),
    results: results && sample(results),
    then,
    keywords,
  };
}

/** Calls that the compiler would not admit, or that go past the limits on work, are left out. */
export async function differences(oracle, calls) {
  const cases = calls.map((each) => ({ source: sourceOf(each), ours: outcomeOf(each) })).filter(({ ours }) => ours);
  const answers = await oracle.ask(cases.map(({ source }) => source));
  const wrong = cases.map((each, i) => ({ ...each, ruby: answers[i] })).filter(({ ours, ruby }) => ours !== ruby);
  return { compared: cases.length, wrong };
}

function sourceOf({ receiver, name, args, results, then, keywords }) {
  const list = [...args.map((_, i) => `a[${i}]`), ...(keywords ? [`**${keywords.source}`] : [])];
  const block = results ? ` { |*x| (seen << x << $~).size > 40 ? break : b[(seen.size / 2) % b.size] }` : '';
  const target = receiver.source === 'self' ? '' : 'r.';
  return (
    `r = ${receiver.source}; a = [${args.map((arg) => arg.source)}]; b = ${results?.source ?? 'nil'}; seen = []; ` +
    `$~ = nil; v = ${target}${name.endsWith('=') && /\w=|\]=/.test(name) ? `__send__(:${name}, ${list})` : `${name}(${list})`}` +
    `${then ? `.${then}` : ''}${block}; [v, ${target ? 'r, v.equal?(r) && !r.frozen?' : 'nil, false'}, a, seen, $~]`
  );
}

const BREAK = Symbol('break');

function outcomeOf({ receiver, name, args, results, then, keywords }) {
  startBudget(0);
  try {
    const [self, given, seen] = [receiver.make(), args.map((arg) => arg.make()), []];
    const declared = classOf(self).find(name);
    const hasBlock = results !== null && then === null;
    const shape = {
      receiver: self,
      args: given.map((arg, i) => (args[i].isLiteral ? arg : undefined)),
      hasBlock,
      followedBy: then,
    };
    if ((declared.block === 'required' && !hasBlock) || declared.admits?.(shape) === false) return null;
    const caller = new Caller(keywords !== null, { match: null });
    const answers = results?.make().items;
    const note = (values) => {
      if (seen.push(new RArray([...values]), caller.slot.match) > 40) throw BREAK;
      return answers[(seen.length / 2) % answers.length];
    };
    const block = results && new RProc(note, -1, false);
    let value = null;
    try {
      value = invoke(
        declared,
        self,
        [...given, ...(keywords ? [keywords.make()] : [])],
        hasBlock ? block : null,
        caller,
      );
      if (then !== null) value = send(value, then, [], block, new Caller(false, caller.slot));
    } catch (error) {
      if (error !== BREAK) throw error;
      value = null;
    }
    const isSelf = value === self && self?.frozen === false;
    return show(new RArray([value, self, isSelf, new RArray(given), new RArray(seen), caller.slot.match]));
  } catch (error) {
    if (error instanceof TimedOut || error.rubyClass === NO_MEMORY_ERROR) return null;
    if (!(error instanceof RException)) return error.stack;
    return /is not available in a compiled/.test(error.message)
      ? null
      : `${error.rubyClass.name}: ${quote(error.message)}`;
  } finally {
    startBudget(Infinity);
  }
}

/** The same text as the oracle gives for a value. */
function show(value, depth = 0) {
  if (depth > 5) return '...';
  if (typeof value === 'string') return `:${quote(value)}`;
  if (value === null || typeof value !== 'object') return `${value ?? 'nil'}`;
  if (value instanceof RClass) return value.name;
  const list = (items) => items.map((item) => show(item, depth + 1)).join(', ');
  const star = value.frozen ? '*' : '';
  const ask = (name) => send(value, name, []);
  const forms = {
    Float: () => floatText(value.value),
    String: () => quote(value.text) + star,
    Array: () => `[${list(value.items)}]${star}`,
    Hash: () => `{${list([...value.entries()].flatMap((entry) => [entry.key, entry.value]))}}${star}`,
    Range: () => `(${show(value.begin)}${value.excludesEnd ? '...' : '..'}${show(value.end)})`,
    Regexp: () => `/${quote(value.source)}/${value.options}`,
    MatchData: () => `<match ${list(ask('to_a').items)}>`,
    Time: () => `<time ${ask('to_i')} ${ask('nsec')} ${ask('utc?') ? 'UTC' : ask('utc_offset')}>`,
  };
  return forms[value.rubyClass.name]?.() ?? `<${realClassOf(value).name}>`;
}
