// What a rule can ask about a request. The VM and compiled rules both get their answers here, so they cannot disagree.
import type { Exchange } from '../../http/exchange.js';
import type { Fields } from '../../http/fields.js';
import { AddressSet, formatAddress } from '../../net/cidr.js';
import { Memo } from '../../system/memo.js';
import { findClient } from '../trusted-proxies/trust-proxies.js';

const NEARBY = new AddressSet(['127.0.0.0/8', '10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', '::1', 'fc00::/7']);
const variables = new Memo<string>(1024, 64);

/** The route's prefix with no trailing slash: Rack's SCRIPT_NAME. */
export function mountOf({ route: { prefix } }: Exchange): string {
  return prefix.endsWith('/') ? prefix.slice(0, -1) : prefix;
}

/** Decoded and normalised, relative to the mount. */
export function servedPath(exchange: Exchange): string {
  return exchange.request.path.slice(mountOf(exchange).length);
}

/**
 * `configured` says that `trusted-proxies` is in force. Without it, a loopback, private or Unix-socket peer is taken
 * for a proxy.
 */
export function clientOf(exchange: Exchange, configured: boolean): string {
  if (configured) return exchange.clientAddress();
  const peer = exchange.connection.remote().address;
  const client =
    exchange.request.headers.has('x-forwarded-for') && (peer === '' || NEARBY.has(peer))
      ? findClient(exchange.request.headers, NEARBY)
      : null;
  return client === null ? peer : formatAddress(client);
}

/** A method that calls for a body has one, even if it is empty. */
export function hasInput(exchange: Exchange): boolean {
  const { body, method } = exchange.request;
  return body !== null || method === 'POST' || method === 'PUT' || method === 'PATCH';
}

/** How many more times the request may be delegated. Handlers compare it with `max-delegations` to know a client's. */
export function remainingDelegations({ route, progress }: Exchange): number {
  return route.settings.maxDelegations - progress.delegations;
}

export function remainingReprocesses({ route, progress }: Exchange): number {
  return route.settings.maxReprocesses - progress.reprocesses;
}

/** In microseconds, or -1 if it is not known. */
export function roundTripTime({ connection }: Exchange): number {
  return connection.roundTrip ?? -1;
}

/** The key in Rack's env for a header. */
export function variableOf(name: string): string {
  let variable = variables.get(name);
  if (variable !== undefined) return variable;
  variable = name.replace(/[a-z]+/g, (letters) => letters.toUpperCase()).replaceAll('-', '_');
  if (variable !== 'CONTENT_TYPE' && variable !== 'CONTENT_LENGTH') variable = `HTTP_${variable}`;
  return variables.remember(name, variable);
}

/** Repeated fields are joined. `X_Role` counts only if there is no `X-Role`, which a proxy in front may vouch for. */
export function headerValue(headers: Fields, variable: string): string | undefined {
  if (variable === 'HTTP_HOST' || variable === 'CONTENT_LENGTH') return undefined;
  let dashed: string | undefined;
  let underscored: string | undefined;
  for (let i = 0, { count } = headers; i < count; i++) {
    const name = headers.nameAt(i);
    if (variableOf(name) !== variable) continue;
    const value = headers.valueAt(i);
    if (name.includes('_')) underscored = underscored === undefined ? value : `${underscored}, ${value}`;
    else dashed = dashed === undefined ? value : `${dashed}${name === 'cookie' ? '; ' : ', '}${value}`;
  }
  return dashed ?? underscored;
}
