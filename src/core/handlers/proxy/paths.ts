// From our paths to a backend's, and back. The backend gets the client's own spelling, unless it could read that
// spelling as another path than the one that we matched.
import { type Destination, parseUrl } from '../../client/origin.js';
import type { Exchange } from '../../http/exchange.js';
import { decodePercent, encodeOctet, encodePath } from '../../http/url.js';

/** A backend's URL, split for joining. */
export interface Mount {
  path: string;
  /** `path` without a trailing slash. */
  stem: string;
  /** With its `?`, or ''. */
  query: string;
}

type Routed = Pick<Exchange, 'target' | 'path' | 'query'> & { route: { prefix: string } };

const UNUSUAL = /[\\#]|\.\./;
/** Plain names to us, but the parent directory to servlet containers (`..;x`) and on Windows (`..\`). */
const DISGUISED_PARENT = /[/\\]\.\.([;\\/]|$)/;
const SEGMENT = /(\/|%2f)(.*?)(?=\/|%2f|$)/gis;

export function mountOf(target: string): Mount {
  const mark = target.includes('?') ? target.indexOf('?') : target.length;
  const path = target.slice(0, mark);
  return { path, stem: path.replace(/\/$/, ''), query: target.slice(mark) };
}

/** The request's path after the route's prefix, as received: '' or beginning with a slash. Null if it cannot be passed on safely. */
export function restOfPath({ target, path, query, route: { prefix } }: Routed): string | null {
  const length = prefix.charCodeAt(prefix.length - 1) === 0x2f ? prefix.length - 1 : prefix.length;
  const raw = query === '' ? target : target.slice(0, -query.length);
  if (raw === path && !UNUSUAL.test(path)) return length === 0 ? path : path.slice(length);
  if (DISGUISED_PARENT.test(path)) return null;
  const segments = withoutDots([...(raw.startsWith('/') ? raw : `/${raw}`).matchAll(SEGMENT)].map(([, slash, name]) => ({ slash, name })));
  let first = 0;
  for (let left = prefix.slice(0, length).split('/').length - 1; left > 0; first++) if (segments[first].name !== '') left--;
  const rest = segments.slice(first).map(({ slash, name }, index) => (index === 0 ? '/' : slash) + name).join('');
  // URL parsers take a backslash for a slash, and end the path at a `#`.
  return rest.replace(/[\\#]/g, encodeOctet);
}

export function joinTarget(mount: Mount, rest: string, query: string): string {
  const path = rest === '' ? mount.path : mount.stem + rest;
  return mount.query === '' ? path + query : path + mount.query + (query.length > 1 ? `&${query.slice(1)}` : '');
}

/** An absolute URL below the backend's own becomes ours. Any other stays as it is. */
export function rewriteLocation(location: string, backend: Destination, exchange: Exchange): string {
  const parts = /^(https?:\/\/[^/?#]+)([^?#]*)(.*)$/is.exec(location);
  const named = parts === null ? undefined : parseUrl(parts[1])?.origin;
  const { origin } = backend;
  if (parts === null || named?.scheme !== origin.scheme || named.host !== origin.host || named.port !== origin.port) return location;
  const mount = mountOf(backend.target);
  const path = parts[2] || '/';
  if (path !== mount.path && !path.startsWith(`${mount.stem}/`)) return location;
  const prefix = encodePath(exchange.route.prefix);
  const rest = path.slice(mount.stem.length);
  return `${exchange.scheme}://${exchange.authority}${rest === '' ? prefix : prefix.replace(/\/$/, '') + rest}${parts[3]}`;
}

interface Segment {
  /** `/` or `%2F`. */
  slash: string;
  name: string;
}

/** Resolves dot segments just as `normalisePath` does, and keeps the spelling of the others. */
function withoutDots(segments: Segment[]): Segment[] {
  const names = segments.map(({ name }) => decodePercent(name));
  if (!names.includes('.') && !names.includes('..')) return segments;
  const kept: Segment[] = [];
  names.forEach((name, index) => {
    if (name === '..') kept.pop();
    else if (name !== '' && name !== '.') kept.push(segments[index]);
  });
  if (['', '.', '..'].includes(names[names.length - 1])) kept.push({ slash: '/', name: '' });
  return kept;
}
