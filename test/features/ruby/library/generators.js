// Generates calls of every method, with receivers and arguments of the right classes and of wrong ones. There are tens
// of thousands, so they come from a small seeded generator, which is far quicker than fast-check.
import { ARRAY, HASH, STRING } from '../../../../dist/core/features/ruby/objects/classes.js';
import { send } from '../../../../dist/core/features/ruby/objects/send.js';
import { classOf } from '../../../../dist/core/features/ruby/objects/values.js';
import { runs } from '../../../support/fuzz.js';
import { call, constant, library } from './differences.js';
import { custom, float, frozen, hash, range, regexp, sample, symbol } from './samples.js';

let state = runs(1).seed >>> 0 || 1;

export function below(limit) {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) % limit;
}

export const pick = (list) => list[below(list.length)];
export const several = (most, make) => Array.from({ length: below(most + 1) }, make);
export const times = (count, make) => Array.from({ length: runs(count).numRuns }, make);
export const made = (pieces, most) => several(most, () => pick(pieces)).join('');

/** Calls a method on a sample, to make another. */
export function derived(receiver, name, ...given) {
  const [self, ...args] = [receiver, ...given].map(sample);
  const make = () =>
    send(
      self.make(),
      name,
      args.map((arg) => arg.make()),
    );
  return custom(`${self.source}.${name}(${args.map((arg) => arg.source)})`, make);
}

const PIECES = [
  ...'aaabbcABzZ0199  ,-_./^\\\n\r\t\0\x7f\xff#$"',
  '\xc3\xa9',
  'ab',
  '\r\n',
  'a-c',
  '\\1',
  '\\0',
  '\\k<x>',
  '#{',
];
const PATTERNS = [
  'a',
  'b*',
  '',
  '(a)(b)?',
  '(?<x>a)|(?<y>b)',
  '\\s+',
  '.',
  '^',
  '\\b',
  '(.)(.)',
  '[a-c]+',
  ',',
  '$',
  '(?=b)',
  '\\d+|/',
];
const BIG = [
  2 ** 30 - 1,
  2 ** 30,
  -(2 ** 30) - 1,
  2 ** 31,
  2 ** 32 + 5,
  2 ** 53 - 1,
  1 - 2 ** 53,
  2n ** 53n,
  2n ** 64n,
  -(10n ** 25n) - 7n,
];
const FLOATS = [
  0,
  -0,
  1,
  -1,
  2,
  0.1,
  0.5,
  1.5,
  2.5,
  -2.5,
  2.675,
  -0.004,
  1e-7,
  1e15,
  1e16,
  123456.789,
  1e20,
  1e308,
  Infinity,
  -Infinity,
  NaN,
];

export const text = () => made(PIECES, pick([1, 1, 2, 5, 8]));
export const small = () => below(10) - 3;
export const integer = () => pick([small, small, small, () => below(600) - 200, () => pick(BIG)])();
export const fraction = () => float(below(2) ? pick(FLOATS) : (below(200_001) - 100_000) / 10 ** below(7));
const number = () => (below(3) ? integer() : fraction());
const name = () => symbol(below(2) ? text() : pick(['a', 'b', '+', '*', '-', 'a?', 'A=', '@a', '$1', '[]=', '<=>']));
const pattern = () => regexp(pick(PATTERNS), pick(['', '', '', 'i', 'mx']));
const match = () =>
  derived(regexp(pick(['(a)(x)?(b)', '(?<a>.)(?<b>c)?', 'b', '(?<a>x)|(?<a>b)'])), 'match', pick(['ab', 'cab\n']));

function span() {
  const bound = () => (below(6) ? small() : null);
  const letters = () => pick(['a', 'c', 'e', 'z', 'aa', 'ac', 'A', '8', '11', '', 'Az', '-']);
  const [first, last] = pick([
    () => [bound(), bound()],
    () => [bound(), bound()],
    () => [small(), small() + 4],
    () => [letters(), below(8) ? letters() : null],
    () => [pick([small(), 0.5]), pick([small(), 2.5, float(3)])],
    () => [symbol('a'), symbol(letters())],
  ])();
  return range(first, last, below(3) === 0);
}

const scalar = () => pick([small, small, integer, fraction, text, text, name, () => pick([null, null, true, false])])();

function list(depth = 0) {
  const pair = () => [scalar(), scalar()];
  return several(5, pick([small, small, text, number, scalar, pair, () => (depth < 2 ? anything(depth + 1) : 1)]));
}

function table(depth = 0) {
  const key = pick([small, () => pick(['a', 'b', 'ab', '']), name, scalar]);
  const keys = new Map(several(4, () => sample(key())).map((each) => [each.source, each]));
  // NaN equals nothing, so whether it is found again depends on which object holds it.
  keys.delete(float(NaN).source);
  return hash(
    ...[...keys.values()].map((each) => [each, depth < 2 && below(3) === 0 ? anything(depth + 1) : scalar()]),
  );
}

export function anything(depth = 0) {
  return pick([scalar, scalar, scalar, span, pattern, list, table])(depth);
}

export function moment() {
  const time = derived(
    constant('Time'),
    'at',
    pick([
      below(2 ** 32) - 2 ** 30,
      1_704_067_200 + 86_400 * small(),
      1.25,
      1_700_000_000.1,
      -0.5,
      -(10 ** 11),
      10 ** 12,
    ]),
  );
  return pick([
    () => time,
    () => derived(time, 'utc'),
    () => derived(time, 'getlocal', pick(['+09:00', '-03:30', -1800, 3601])),
  ])();
}

const sometimesFrozen = (make) => () => (below(12) ? make() : frozen(make()));

/** For each class, how to make a receiver, and the arguments that its methods are likely to accept. */
export const SUBJECTS = {
  'String': [sometimesFrozen(text), [text, text, text, small, small, pattern, span]],
  'Symbol': [name, [name, text, small, pattern]],
  'Integer': [integer, [integer, small, number]],
  'Float': [fraction, [number, small]],
  'Array': [sometimesFrozen(list), [small, small, list, span, text]],
  'Hash': [sometimesFrozen(table), [small, table, () => pick(['a', 'b']), name]],
  'Range': [span, [small, small, span, text, fraction]],
  'Regexp': [pattern, [text, text, small, pattern]],
  'MatchData': [match, [small, small, () => pick(['a', 'b']), name, span]],
  'Time': [moment, [moment, number, small]],
  'Digest::SHA1': [() => derived(derived(constant('Digest::SHA1'), 'new'), 'update', text()), [text]],
  'ENV': [() => constant('ENV'), [() => pick(['PATH', 'NO_SUCH_VARIABLE']), text]],
  'NilClass': [() => null, [scalar]],
  'TrueClass': [() => true, [scalar]],
  'FalseClass': [() => false, [scalar]],
  'Kernel': [() => custom('self', () => null), [scalar, small]],
  ...Object.fromEntries(
    [
      constant('String', STRING),
      constant('Array', ARRAY),
      constant('Hash', HASH),
      ...['Regexp', 'Time', 'JSON'].map((each) => constant(each)),
    ].map((owner) => [`${owner.source}.`, [() => owner, [small, text, list, pattern]]]),
  ),
};

/** These depend on chance or on the clock. */
const UNREPEATABLE = /^(\w+\.(rand|sample|shuffle)|Time\.(now|new))$/;

/** The names that the library gives to the receivers of a subject, with their declarations. */
function methodsOf([receiver]) {
  const { source, make } = sample(receiver());
  const rubyClass = classOf(make());
  const isConstant = rubyClass.kind === 'singleton';
  const tables = library.methods.filter(({ owner }) => (isConstant ? owner === rubyClass : rubyClass.inherits(owner)));
  const names = new Set(tables.flatMap(({ methods }) => Object.keys(methods).join(' ').split(' ')));
  return [...names]
    .filter((each) => !UNREPEATABLE.test(`${isConstant ? source : 'any'}.${each}`))
    .map((each) => [each, rubyClass.find(each)])
    .filter(([, declared]) => Boolean(declared.isPrivate) === (source === 'self'));
}

const FOLLOWERS = [
  'to_a',
  'map',
  'select',
  'with_index',
  'with_index',
  'to_h',
  'sum',
  'flat_map',
  'count',

  'any?',
  'find_index',
  'filter_map',
];

/** For each class, receivers at the edges of what it can hold. */
const EDGES = {
  String: ['', '\xff\0 \r\n', frozen('ab')],
  Symbol: [symbol('')],
  Integer: [0, -(2 ** 53) + 1, 2n ** 64n],
  Float: [float(-0), NaN, -Infinity],
  Array: [[], [null, [[]]], frozen([2, 1])],
  Hash: [hash(), frozen(hash([null, null]))],
  Range: [range(1, 0), range(1, 1, true), range(null, 1)],
};
const EDGE_ARGUMENTS = [0, -1, null, '', 2 ** 31, [], -100];

/** Calls each method on each of those, with the least and the most arguments that it takes. */
export function edgeCallsOf(className, subject) {
  let turn = 0;
  const next = () => EDGE_ARGUMENTS[turn++ % EDGE_ARGUMENTS.length];
  return methodsOf(subject).flatMap(([methodName, { least, most, block }]) =>
    (EDGES[className] ?? []).flatMap((receiver) =>
      [...new Set([least, Math.min(most, least + 2)])].map((length) => {
        const results = block === 'ignored' || (block === 'optional' && length > least) ? null : [null, 1];
        return call(receiver, methodName, Array.from({ length }, next), { results });
      }),
    ),
  );
}

/** Makes `count` calls of each method, times the scale of the run. */
export function callsOf(subject, count) {
  const [receiver, likely] = subject;
  return methodsOf(subject).flatMap(([methodName, { least, most, block, admits }]) =>
    times(count, () => {
      const length = below(25) ? least + below(Math.min(most - least, 2) + 1) : below(4);
      const args = Array.from({ length }, () => (below(5) ? pick(likely)() : anything()));
      const results =
        block === 'required' || below(block === 'optional' ? 2 : 20) === 0 ? [anything(), ...list()] : null;
      const links =
        admits?.({ args: args.map(() => 1), hasBlock: false, followedBy: null }) === false && block === 'optional';
      const then = links && results !== null && below(2) ? pick(FOLLOWERS) : null;
      return call(receiver(), methodName, args, { results, then });
    }),
  );
}
