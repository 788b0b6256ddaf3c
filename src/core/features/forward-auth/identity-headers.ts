// An application believes the headers of `copy-headers`, so only the service may set them.
import { reserveHeaders } from '../../forwarding/reserved-headers.js';
import type { Exchange } from '../../http/exchange.js';
import { type Fields, listMembers } from '../../http/fields.js';
import type { Handler } from '../../http/route.js';

/** These hold a proof that their receiver checks, and not a claim that it believes. */
const CREDENTIALS = ['authorization', 'cookie'];

/** The names that have been taken out of a request's headers. Any such header that is there now is the service's. */
const removed = new WeakMap<Fields, ReadonlySet<string>>();

/**
 * The gate of a path with `forward-auth: OFF`, and of the requests that do not meet a condition with `forward-auth`.
 * Their application may be the one that believes these headers.
 */
export default function dropClaims(names: string[]): Handler {
  const claims = claimsAmong(names);
  return (exchange) => {
    // A request that the service has let in keeps its user when it is rewritten.
    const earlier = removed.get(exchange.request.headers);
    if (earlier === undefined || [...claims].some((name) => !earlier.has(name))) removeFromRequest(exchange, claims);
    return false;
  };
}

export function claimsAmong(names: string[]): Set<string> {
  return new Set(names.filter((name) => !CREDENTIALS.includes(name)).map(looseName));
}

/** CGI and many frameworks read `Remote_User` and `Remote.User` as `Remote-User`. */
export function looseName(name: string): string {
  return name.replace(/[^a-z0-9]/g, '-');
}

/** `names` have been through `looseName`. Returns the request's new headers. */
export function removeFromRequest(exchange: Exchange, names: ReadonlySet<string>): Fields {
  const isReserved = (name: string): boolean => names.has(looseName(name));
  const headers = (exchange.request.headers = exchange.request.headers.clone());
  headers.retain((name) => !isReserved(name));
  // The proxy drops the headers that Connection names, with which a client could take away the service's.
  headers.edit('connection', (value) =>
    listMembers(value)
      .filter((name) => !isReserved(name))
      .join(', '),
  );
  if (exchange.request.body !== null) reserveHeaders(exchange, isReserved);
  removed.set(headers, names);
  return headers;
}
