// The forms that a directive's value can take. A shape reads a node, reports what is wrong with it, and describes
// itself.
import { toOctets } from '../system/octets.js';
import { resolvePath } from '../system/resolve-path.js';
import { expandRoot } from '../system/root.js';
import type { Attributes } from './collection-shapes.js';
import type { Reporter } from './diagnostics.js';
import type { Level } from './directive.js';
import type { Scope } from './scope.js';
import type { Location, Node } from './tree.js';

export interface Reader extends Reporter {
  /** Reads a mapping of directives as a scope inside the one being read. */
  readScope(node: Node, level: Level, key: string, keyAt?: Location): Scope;
}

export interface Shape<T> {
  /** Describes the value, in words that can follow "expected" in an error message. */
  readonly expects: string;
  /** JSON Schema, for editors. */
  readonly schema: object;
  /** Returns the value, or undefined once it has reported an error. */
  read(node: Node, reader: Reader): T | undefined;
}

export type ValueOf<S> = S extends Shape<infer T> ? T : never;

export interface Located<T> {
  value: T;
  at: Location;
}
export type RecordOf<R extends Attributes, O extends Attributes> = { [K in keyof R]: ValueOf<R[K]> } & {
  [K in keyof O]?: ValueOf<O[K]>;
};

/** A scalar that `parse` accepts by returning a value. */
export function scalar<T>(expects: string, schema: object, parse: (value: string) => T | undefined): Shape<T> {
  return {
    expects,
    schema,
    read: (node, reader) =>
      (node.kind === 'scalar' && !node.unknown && !node.format ? parse(node.value) : undefined) ??
      mismatch(node, expects, reader),
  };
}

export const anything: Shape<true> = { expects: 'any value', schema: {}, read: () => true };

export const text: Shape<string> = scalar('text', { type: ['string', 'number', 'boolean'] }, (value) => value);

/** Made absolute from the working directory, as in H2O. Symbolic links are left for each use to follow. */
export const filePath: Shape<string> = scalar('a path', { type: 'string' }, (value) =>
  value === '' || value.includes('\0') ? undefined : resolvePath(expandRoot(value)),
);

/** Text for a header, as octets. */
export const fieldValue: Shape<string> = scalar('text on one line', text.schema, (value) =>
  /[\x00-\x08\x0a-\x1f\x7f]/.test(value) ? undefined : toOctets(value.trim()),
);

const FLAGS = new Map([
  ['on', true],
  ['yes', true],
  ['true', true],
  ['off', false],
  ['no', false],
  ['false', false],
]);

export const flag: Shape<boolean> = scalar(
  'ON or OFF',
  { anyOf: [{ type: 'boolean' }, anyCase([...FLAGS.keys()], ['ON', 'OFF'])] },
  (value) => FLAGS.get(value.toLowerCase()),
);

export function integer(minimum: number, maximum: number = Number.MAX_SAFE_INTEGER): Shape<number> {
  const expects =
    maximum === Number.MAX_SAFE_INTEGER
      ? `a whole number, ${minimum} or more`
      : `a whole number from ${minimum} to ${maximum}`;
  const schema = {
    anyOf: [
      { type: 'integer', minimum, maximum },
      { type: 'string', pattern: '^\\d+$' },
    ],
  };
  const digits = minimum < 0 ? /^[+-]?\d+/ : /^\+?\d+/;
  return leadingNumber(expects, schema, digits, (value) => (value >= minimum && value <= maximum ? value : undefined));
}

/** One of `names`, in any letter case. */
export function choice<const T extends string>(names: readonly T[]): Shape<T> {
  return scalar(`one of ${names.join(', ')}`, anyCase(names, names), (value) =>
    names.find((name) => name.toLowerCase() === value.toLowerCase()),
  );
}

/** Also takes one word, in any letter case, which stands for `value`. */
export function orWord<T>(shape: Shape<T>, word: string, value: T): Shape<T> {
  return {
    expects: `${shape.expects}, or ${word}`,
    schema: {
      anyOf: [shape.schema, Number.isNaN(Number(word)) ? anyCase([word], [word]) : { enum: [word, Number(word)] }],
    },
    read: (node, reader) =>
      node.kind === 'scalar' && !node.format && node.value.toLowerCase() === word.toLowerCase()
        ? value
        : shape.read(node, reader),
  };
}

/** Narrows a shape: `check` returns the value to keep, or undefined to refuse. */
export function refine<T, U>(shape: Shape<T>, expects: string, check: (value: T) => U | undefined): Shape<U> {
  return {
    expects,
    schema: shape.schema,
    read(node, reader): U | undefined {
      const value = shape.read(node, reader);
      return value === undefined ? undefined : (check(value) ?? mismatch(untagged(node), expects, reader));
    },
  };
}

/** For a value that is refused for its text, where its tag is allowed. */
function untagged(node: Node): Node {
  return node.kind === 'scalar' ? { ...node, format: false } : node;
}

export function convert<T, U>(shape: Shape<T>, change: (value: T) => U): Shape<U> {
  return refine(shape, shape.expects, change);
}

/** Keeps the value's location, for errors that are found later. */
export function located<T>(shape: Shape<T>): Shape<Located<T>> {
  return {
    ...shape,
    read(node, reader): Located<T> | undefined {
      const value = shape.read(node, reader);
      return value === undefined ? undefined : { value, at: node.at };
    },
  };
}

/** A different shape for each kind of node. */
export function byKind<T>(shapes: Partial<Record<Node['kind'], Shape<T>>>): Shape<T> {
  const forms = [...new Set(Object.values(shapes))];
  const expects = forms.map((shape) => shape.expects).join(', or ');
  return {
    expects,
    schema: { anyOf: forms.map((shape) => shape.schema) },
    read(node, reader): T | undefined {
      const shape = shapes[node.kind];
      return shape === undefined ? mismatch(node, expects, reader) : shape.read(node, reader);
    },
  };
}

export function mismatch(node: Node, expects: string, reporter: Reporter): undefined {
  if (node.kind === 'scalar' && node.unknown) return undefined;
  if (node.kind === 'scalar' && node.format) {
    const places = "a header command's value, a redirect's URL, the body and headers of respond, and setenv";
    return reporter.error(node.at, 'invalid-value', `expected ${expects}; !format can be used only in ${places}`);
  }
  const found =
    node.kind !== 'scalar'
      ? `a ${node.kind === 'sequence' ? 'list' : 'mapping'}`
      : node.value === ''
        ? 'nothing'
        : JSON.stringify(node.value.slice(0, 80));
  const glued = node.kind === 'scalar' && expects.includes('mapping') && /^[a-z][\w.-]*:(?!\/\/)\S/.test(node.value);
  return reporter.error(
    node.at,
    'invalid-value',
    `expected ${expects}, but found ${found}${glued ? '; a space must follow the colon' : ''}`,
  );
}

/** H2O reads the leading digits and drops the rest. Such a file must still load, so that is only a warning. */
export function leadingNumber(
  expects: string,
  schema: object,
  digits: RegExp,
  check: (value: number) => number | undefined,
): Shape<number> {
  return {
    expects,
    schema,
    read(node, reader): number | undefined {
      const written = node.kind === 'scalar' && !node.format ? node.value.trim() : '';
      const [leading] = digits.exec(written) ?? [];
      const value = leading === undefined ? undefined : check(Number(leading));
      if (value === undefined) return mismatch(node, expects, reader);
      if (leading !== written) {
        reader.warn(
          node.at,
          'ignored-unit',
          `${JSON.stringify(written.slice(0, 80))} counts as ${value}, since only the leading digits are read; ` +
            `write ${expects}`,
        );
      }
      return value;
    },
  };
}

function anyCase(names: readonly string[], examples: readonly string[]): object {
  const spell = (name: string): string =>
    name.replace(/[a-z]|\./gi, (c) => (c === '.' ? '\\.' : `[${c.toLowerCase()}${c.toUpperCase()}]`));
  return { type: 'string', pattern: `^(${names.map(spell).join('|')})$`, examples };
}

/** A path, made absolute, or `|` and a command. */
export const logTarget: Shape<string> = refine(text, 'a path, or "|" and a command', (target) =>
  /^\|?\s*$|\0/.test(target) ? undefined : target.startsWith('|') ? target : resolvePath(target),
);
