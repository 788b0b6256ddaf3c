// From our paths to a backend's, and back. The backend gets the client's own spelling, unless it could read that
// spelling as another path than the one that we matched.
import { type Destination, type Origin, parseUrl } from '../client/origin.js';
import type { ServedRequest } from '../http/exchange-parts.js';
import type { Exchange } from '../http/exchange.js';
import { hidesParent, spellPathBelow, withoutDotSegments, writtenPath } from '../http/path-spelling.js';
import { encodePath, mergeReference } from '../http/url.js';
import { isAmbiguous } from '../pipeline/ambiguous-path.js';
import { toOctets } from '../system/octets.js';

/** A backend's URL, split for joining. */
export interface Mount {
  path: string;
  /** `path` without a trailing slash. */
  stem: string;
  /** With its `?`, or ''. */
  query: string;
}

type Routed = { request: Pick<ServedRequest, 'target' | 'path' | 'query'>; route: { prefix: string } };

const UNUSUAL = /[\\#;]|\.\./;

export function mountOf(target: string): Mount {
  const mark = target.includes('?') ? target.indexOf('?') : target.length;
  const path = target.slice(0, mark);
  return { path, stem: path.replace(/\/$/, ''), query: target.slice(mark) };
}

/**
 * The request's path after the route's prefix, as received: '' or beginning with a slash. Null if it cannot be passed
 * on safely. A whole exchange is also held against the other paths of its host.
 */
export function restOfPath(routed: Routed | Exchange, mergesSlashes: boolean = true): string | null {
  const { target, path, query } = routed.request;
  const { prefix } = routed.route;
  const length = prefix.charCodeAt(prefix.length - 1) === 0x2f ? prefix.length - 1 : prefix.length;
  const written = query === '' ? target : target.slice(0, -query.length);
  if (written === path && !UNUSUAL.test(path)) return length === 0 ? path : path.slice(length);
  if ('router' in routed ? isAmbiguous(routed) : hidesParent(path)) return null;
  return spellPathBelow(written, prefix, mergesSlashes);
}

export function joinTarget(mount: Mount, rest: string, query: string): string {
  // A target that began with two slashes would be read as a host and a path.
  const path =
    rest === ''
      ? mount.path
      : mount.stem === '' && rest.startsWith('//')
        ? rest.replace(/^\/+/, '/')
        : mount.stem + rest;
  return mount.query === '' ? path + query : path + mount.query + (query.length > 1 ? `&${query.slice(1)}` : '');
}

/** An absolute URL below the backend's own becomes ours. Any other stays as it is. */
export function rewriteLocation(location: string, backend: Destination, exchange: Exchange): string {
  const target = ourTargetFor(location, backend, exchange);
  return target === null ? location : `${exchange.request.scheme}://${exchange.request.authority}${target}`;
}

/** The absolute URL that a Location names, in the answer to a request for `asked`. */
export function resolveLocation(location: string, { origin, target: asked }: Destination): string {
  if (/^https?:/i.test(location)) return location;
  if (location.startsWith('//')) return `${origin.scheme}:${location}`;
  const target = mergeReference(asked, location.split('#', 1)[0]);
  const path = writtenPath(target);
  const base = origin.socketPath === null ? `${origin.scheme}://${origin.authority}` : toOctets(origin.name);
  return base + withoutDotSegments(path) + target.slice(path.length);
}

/**
 * Where the server goes when it follows a backend's redirect. `sent` is the target that the backend was asked for.
 * A URL that we serve ourselves becomes a path, so that it meets that path's rules.
 */
export function locationToFollow(location: string, backend: Destination, sent: string, exchange: Exchange): string {
  const url = resolveLocation(location, { origin: backend.origin, target: sent });
  // A backend that is told the client's Host builds its URLs from it. That name is the client's choice, and must not be
  // fetched.
  const [, authority = '', rest = ''] = /^https?:\/\/([^/?#]*)(.*)$/is.exec(url) ?? [];
  const target =
    ourTargetFor(url, backend, exchange) ?? (isSameAuthority(authority, exchange.request.authority) ? rest : null);
  return target === null ? url : target.replace(/^\/*/, '/');
}

function ourTargetFor(location: string, backend: Destination, { route, request }: Exchange): string | null {
  const parts = /^(https?:\/\/(?:\[unix:[^\]]+\]|[^/?#]+))([^?#]*)(.*)$/is.exec(location);
  const named = parts === null ? undefined : parseUrl(parts[1])?.origin;
  if (parts === null || named === undefined || !namesBackend(named, backend.origin, request.authority)) return null;
  const mount = mountOf(backend.target);
  const path = parts[2] || '/';
  if (path !== mount.path && !path.startsWith(`${mount.stem}/`)) return null;
  const prefix = encodePath(route.prefix);
  const rest = path.slice(mount.stem.length);
  return (rest === '' ? prefix : prefix.replace(/\/$/, '') + rest) + parts[3];
}

/**
 * A backend that is told of the client's scheme may put that before its own port, with its own host or the client's. No
 * such URL can work, so it is taken for the backend's too. `ours` is the authority that the client asked for.
 */
function namesBackend(named: Origin, backend: Origin, ours: string): boolean {
  if (named.port !== backend.port || (named.socketPath !== null && named.socketPath !== backend.socketPath))
    return false;
  if (named.scheme === backend.scheme) return named.host === backend.host;
  const client = parseUrl(`${named.scheme}://${ours}`)?.origin;
  return named.host === client?.host ? named.port !== client.port : named.host === backend.host;
}

/** Applications often leave out a port that is the default, or write it out. */
function isSameAuthority(one: string, other: string): boolean {
  const [first, second] = [one, other].map((authority) => authority.toLowerCase().replace(/:(80|443)?$/, ''));
  return first === second;
}
