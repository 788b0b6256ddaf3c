// The directive `when`: conditions on a request, each with the directives that then apply.
import { listOf, mapOf, oneOrMany } from '../../config/collection-shapes.js';
import { directive } from '../../config/directive.js';
import type { Scope } from '../../config/scope.js';
import { type Shape, byKind, convert, flag, mismatch, refine, text } from '../../config/shapes.js';
import { isToken } from '../../http/fields.js';
import { type Pattern, parsePattern } from '../../http/pattern.js';
import type { Condition } from '../../pipeline/conditions.js';
import { toOctets } from '../../system/octets.js';

export interface WrittenCondition {
  tests: Condition;
  scope: Scope;
}

const pattern: Shape<Pattern> = {
  expects: 'a regular expression',
  schema: text.schema,
  read(node, reader): Pattern | undefined {
    const written = text.read(node, reader);
    const parsed = written === undefined ? undefined : parsePattern(written);
    if (typeof parsed !== 'string') return parsed;
    return reader.error(node.at, 'invalid-value', `this is not a regular expression, such as ^/uploads/: ${parsed}`);
  },
};
const extension = refine(text, 'an extension with one dot, such as .css', (name) =>
  /^\.[^/.]+$/.test(name) ? toOctets(name.slice(1)).toLowerCase() : undefined,
);
const method = refine(text, 'a method, such as POST', (name) => (isToken(name) ? name.toUpperCase() : undefined));
const headerName = refine(text, 'a header name other than Host', (name) =>
  isToken(name) && !/^host$/i.test(name) ? name.toLowerCase() : undefined,
);
const presentHeaders = convert(oneOrMany(headerName), (names): Condition['headers'] =>
  names.map((name) => [name, null]),
);

const TESTS = {
  extension: some(oneOrMany(extension)),
  path: some(oneOrMany(pattern)),
  // The answer to HEAD has the head of the answer to GET (RFC 9110 section 9.3.2).
  method: convert(some(oneOrMany(method)), (names) => (names.includes('GET') ? [...names, 'HEAD'] : names)),
  header: some(byKind({ scalar: presentHeaders, sequence: presentHeaders, mapping: mapOf(headerName, pattern) })),
};
const TEST_NAMES = Object.keys(TESTS);
/** The JSON Schema of each test, by its name. */
export const TEST_SCHEMAS = Object.fromEntries(Object.entries(TESTS).map(([name, { schema }]) => [name, schema]));

const condition: Shape<WrittenCondition> = {
  expects: 'a mapping of tests and the directives that apply if they pass',
  schema: { $ref: '#/definitions/condition' },
  read(node, reader): WrittenCondition | undefined {
    if (node.kind !== 'mapping') return mismatch(node, condition.expects, reader);
    let isValid = true;
    const refuse = (at: Scope['at'], code: string, message: string): void => {
      isValid = false;
      reader.error(at, code, message);
    };
    function readTest<T>(name: string, shape: Shape<T>): T | null {
      const [first, second] = tests.filter(({ key }) => key.value === name);
      if (second !== undefined) refuse(second.key.at, 'invalid-value', `"${name}" is given twice; write one list`);
      const value = first === undefined ? null : shape.read(first.value, reader);
      isValid &&= value !== undefined;
      return value ?? null;
    }
    const tests = node.entries.filter(({ key }) => TEST_NAMES.includes(key.value));
    const others = node.entries.filter((entry) => !tests.includes(entry));
    const scope = reader.readScope({ ...node, entries: others }, 'path', '');
    const read = {
      extensions: readTest('extension', TESTS.extension),
      paths: readTest('path', TESTS.path),
      methods: readTest('method', TESTS.method),
      headers: readTest('header', TESTS.header) ?? [],
    };
    if (tests.length === 0 && !node.partial)
      refuse(node.at, 'missing-attribute', `a condition needs at least one of ${TEST_NAMES.join(', ')}`);
    if (others.length === 0 && !node.partial)
      refuse(node.at, 'missing-directive', 'this condition has no directive; write them beside its tests');
    for (const { key } of others.filter((entry) => entry.key.value === 'when'))
      refuse(key.at, 'wrong-level', 'a condition cannot hold another; give it several tests');
    return isValid ? { tests: read, scope } : undefined;
  },
};

export const when = directive({
  name: 'when',
  levels: ['global', 'host', 'path'],
  shape: byKind<WrittenCondition[] | 'OFF'>({
    sequence: listOf(condition),
    mapping: convert(condition, (one) => [one]),
    scalar: refine(flag, 'OFF', (isOn) => (isOn ? undefined : 'OFF')),
  }),
  repeatable: true,
  origin: 'h2o-ts',
  help:
    'A list of conditions, each with directives of the path level that apply to the requests that meet it. The tests ' +
    'are {extension}, {path} (a regular expression), {method} and {header} (a name, or a mapping from names to ' +
    'regular expressions), and all those of a condition must pass. Every condition that is met applies, until one has ' +
    "respond or redirect. A condition's handlers run before the path's. OFF drops the conditions of outer levels.",
});

function some<T>(shape: Shape<T[]>): Shape<T[]> {
  return refine(shape, shape.expects, (items) => (items.length > 0 ? items : undefined));
}
