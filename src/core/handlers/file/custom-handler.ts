// `file.custom-handler`: which files are scripts, and the routes that run them.
import { EVERY_LEVEL, directive } from '../../config/directive.js';
import type { Planner } from '../../config/feature.js';
import type { Marks } from '../../config/plan.js';
import { Scope } from '../../config/scope.js';
import { type Shape, mismatch, oneOrMany, refine, text } from '../../config/shapes.js';
import { toOctets } from '../../http/octets.js';
import { extension, ownMimeEdits } from './mime-directives.js';
import type { ScriptOptions } from './scripts.js';

interface CustomHandler {
  /** Lower-case, without the dot; or EVERY_FILE. */
  extensions: string[];
  scope: Scope;
}

const EVERY_FILE = '/';
const HANDLERS = ['fastcgi.connect', 'fastcgi.spawn'];
const expects = 'a mapping of extension and the directives for those files';
const everyFile = refine(text, 'default', (name) => (name === 'default' ? EVERY_FILE : undefined));
const extensions = oneOrMany<string>({
  ...extension,
  read: (node, reader) => (node.kind === 'scalar' && node.value === 'default' ? everyFile : extension).read(node, reader),
});

const shape: Shape<CustomHandler> = {
  expects,
  schema: { $ref: '#/definitions/extension' },
  read(node, reader): CustomHandler | undefined {
    if (node.kind !== 'mapping') return mismatch(node, expects, reader);
    const given = node.entries.filter(({ key }) => key.value.toLowerCase() === 'extension');
    const names = given.flatMap(({ value }) => extensions.read(value, reader) ?? []);
    const scope = reader.readScope({ ...node, entries: node.entries.filter((entry) => !given.includes(entry)) }, 'extension', '');
    const handlers = node.entries.filter(({ key }) => HANDLERS.includes(key.value));
    if (given.length === 0 && !node.partial) reader.error(node.at, 'missing-attribute', 'the attribute "extension" is missing');
    if (handlers.length === 0 && !node.partial) reader.error(node.at, 'missing-directive', `a custom handler needs ${HANDLERS.join(' or ')}`);
    if (handlers.length > 1) reader.error(handlers[1].key.at, 'invalid-value', `a custom handler takes one handler, and this one has ${handlers[0].key.value} already`);
    for (const name of names.filter((each) => each.includes('.'))) {
      reader.warn(given[0].value.at, 'no-effect', `".${name}" matches no file: an extension is what follows the last dot of a name`);
    }
    for (const nested of scope.own(customHandler)) reader.warn(nested.at, 'no-effect', 'a custom handler inside another has no effect');
    return { extensions: names, scope };
  },
};

export const customHandler = directive({
  name: 'file.custom-handler',
  levels: EVERY_LEVEL,
  shape,
  repeatable: true,
  help: 'Runs the files that file.dir and file.file find, in place of sending them. It takes "extension", which is one such as .php, a list, or '
    + '"default" for every file; one of fastcgi.connect and fastcgi.spawn; and any other directives of the extension level.',
});

/** Null if no file of this path is a script. */
export function planScripts(path: Scope, planner: Planner): ScriptOptions | null {
  const chosen = chooseHandlers(path);
  const handlers = [...new Set(chosen.values())].filter((handler) => handler !== null);
  if (handlers.length === 0) return null;
  const indexOf = (handler: CustomHandler | null | undefined): number => (handler ? handlers.indexOf(handler) : -1);
  return {
    routes: handlers.map(({ scope }) => planner.planRoute(placeUnder(path, scope), toOctets(path.key))),
    extensions: [...chosen].filter(([name]) => name !== EVERY_FILE).map(([name, handler]) => [name, indexOf(handler)]),
    others: indexOf(chosen.get(EVERY_FILE)),
  };
}

export function describeScripts(options: ScriptOptions | null): Marks['scripts'] {
  return options?.routes.map(({ steps }, index) => ({
    files: index === options.others ? 'files' : `${options.extensions.filter(([, route]) => route === index).map(([name]) => `.${name}`).join(', ')} files`,
    steps,
  }));
}

/**
 * As in H2O, handlers and media types share one table: `file.mime.*` replaces the handlers of outer levels, and at one level
 * the handler wins. Null marks an extension that was given a type.
 */
function chooseHandlers(scope: Scope): Map<string, CustomHandler | null> {
  const chosen = scope.parent === null ? new Map<string, CustomHandler | null>() : chooseHandlers(scope.parent);
  const handlers = scope.own(customHandler).map((entry) => entry.value);
  if (handlers.some((handler) => handler.extensions.includes(EVERY_FILE))) {
    for (const [name, handler] of chosen) if (handler === null) chosen.delete(name);
  }
  for (const edit of ownMimeEdits(scope)) {
    if (edit.op === 'clear') chosen.clear();
    else if (edit.op === 'default') chosen.delete(EVERY_FILE);
    else if (edit.op === 'add') edit.extensions.forEach((name) => chosen.set(name, null));
    else edit.extensions.forEach((name) => chosen.delete(name));
  }
  for (const handler of handlers) for (const name of handler.extensions) chosen.set(name, handler);
  return chosen;
}

/** A script inherits from the path that it is found under, wherever its handler was written. */
function placeUnder(path: Scope, written: Scope): Scope {
  const scope = new Scope('extension', path, written.key, written.at);
  scope.entries.push(...written.entries);
  for (const name of written.written) scope.written.add(name);
  return scope;
}
