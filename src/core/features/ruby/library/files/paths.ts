// File's methods that work on the text of a path, and never look at a disk.

import { toOctets } from '../../../../system/octets.js';
import { MAX_ITEMS, charge } from '../../objects/budget.js';
import { ARGUMENT_ERROR, raise } from '../../objects/exceptions.js';
import { type Method, method } from '../../objects/methods.js';
import { RArray, RString, type Value } from '../../objects/values.js';
import { atMost, toText } from '../convert.js';
import { bounded, scanned } from '../strings/octets.js';

export function toPath(value: Value): string {
  const path = scanned(toText(value));
  return path.includes('\0') ? raise(ARGUMENT_ERROR, 'path name contains null byte') : path;
}

function withoutLastSlashes(path: string): string {
  let end = path.length;
  while (path[end - 1] === '/') end--;
  return path.slice(0, end);
}

function lastPart(path: string): string {
  const trimmed = withoutLastSlashes(path);
  return trimmed === '' ? path.slice(0, 1) : trimmed.slice(trimmed.lastIndexOf('/') + 1);
}

/** Dots at the start of a name begin no extension. */
function extensionOf(name: string): string {
  const at = name.lastIndexOf('.');
  const first = name.search(/[^.]/);
  return first >= 0 && at > first ? name.slice(at) : '';
}

function baseName(path: string, suffix: string): string {
  const name = lastPart(path);
  if (suffix.length === 2 && suffix[1] === '*') {
    const at = suffix[0] === '.' ? name.length - extensionOf(name).length : name.lastIndexOf(suffix[0]);
    return at > 0 ? name.slice(0, at) : name;
  }
  return name.length > suffix.length && name.endsWith(suffix) ? name.slice(0, name.length - suffix.length) : name;
}

function directoryName(path: string): string {
  const rest = withoutLastSlashes(path).replace(/^\/+/, '');
  const parent = withoutLastSlashes(rest.slice(0, rest.lastIndexOf('/') + 1));
  return path[0] === '/' ? `/${parent}` : parent || '.';
}

function joinPath(parts: Value[], outer: Value[][] = []): string {
  if (outer.includes(parts)) raise(ARGUMENT_ERROR, 'recursive array');
  if (parts.some((part) => part instanceof RString && part.text.includes('\0')))
    raise(ARGUMENT_ERROR, 'string contains null byte');
  const texts = parts.map((part) => (part instanceof RArray ? joinPath(part.items, [...outer, parts]) : toPath(part)));
  return texts.slice(1).reduce((path, part) => {
    if (part[0] === '/') return bounded(withoutLastSlashes(scanned(path)) + part);
    return bounded(scanned(path).endsWith('/') ? path + part : `${path}/${part}`);
  }, texts[0] ?? '');
}

function expanded(path: string, base: Value): string {
  const user = /^~([^/]*)/.exec(path)?.[1];
  if (user) raise(ARGUMENT_ERROR, `user ${user} doesn't exist`);
  if (user === '') {
    const home = process.env.HOME ?? raise(ARGUMENT_ERROR, "couldn't find HOME environment -- expanding '~'");
    return normalized(toOctets(home) + path.slice(1));
  }
  if (path[0] === '/') return normalized(path);
  const start = base === null ? toOctets(process.cwd()) : expanded(toPath(base), null);
  return normalized(start.endsWith('/') ? start + path : `${start}/${path}`);
}

/** Ruby keeps the slashes that a path begins with, until `..` takes away its first name. */
function normalized(path: string): string {
  let root = path.slice(0, `${path}.`.search(/[^/]/));
  const names: string[] = [];
  for (const name of path.split('/', MAX_ITEMS)) {
    charge(1);
    if (name === '' || name === '.') continue;
    if (name !== '..') names.push(name);
    else if (names.pop() !== undefined && names.length === 0) root = '/';
  }
  return root + names.join('/');
}

export const pathMethods: Record<string, Method> = {
  basename: method([1, 2], (_self, [path, suffix]) => {
    const ending = suffix === undefined ? '' : toText(suffix);
    return new RString(baseName(toPath(path), ending));
  }),
  dirname: method([1, 2], (_self, [path]) => new RString(directoryName(toPath(path))), { admits: atMost(1) }),
  extname: method(1, (_self, [path]) => new RString(extensionOf(lastPart(toPath(path))))),
  join: method([0, Infinity], (_self, parts) => new RString(joinPath(parts))),
  expand_path: method([1, 2], (_self, [path, base = null]) => new RString(expanded(toPath(path), base))),
};
