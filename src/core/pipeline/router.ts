// Chooses the route for a request, among the hosts of one listener.
import type { Scheme } from '../http/connection-info.js';
import type { Exchange } from '../http/exchange.js';
import type { HostName, Route, Router } from '../http/route.js';
import { normalisePath, parseAuthority } from '../http/url.js';
import { Memo } from '../system/memo.js';
import { HostTable } from './host-table.js';
import type { PathTable } from './path-table.js';

export interface Host extends HostName {
  /** It never serves a request that names another host. */
  readonly strict: boolean;
  readonly paths: PathTable<Route>;
  /** For a request that no path matches. */
  readonly fallback: Route;
}

const MAX_AUTHORITY = 300;

export class ListenerRouter implements Router {
  count: ((event: string) => void) | undefined = undefined;
  private readonly table = new HostTable<Host>();
  private readonly defaultHost: Host | null;
  /** Authorities as clients spell them, for the listener's own scheme. */
  private readonly remembered = new Memo<Host>(4096, MAX_AUTHORITY);

  /** `nowhere` takes the requests that no host takes. */
  constructor(
    hosts: Host[],
    private readonly scheme: Scheme,
    private readonly nowhere: Route,
  ) {
    for (const host of hosts) this.table.add(host.name, host.port, host);
    this.defaultHost = hosts.find((host) => !host.strict) ?? null;
  }

  findHost(authority: string, scheme: Scheme): Host | undefined {
    const parsed = parseAuthority(authority);
    return parsed === null ? undefined : this.table.find(parsed, scheme);
  }

  route(exchange: Exchange): string {
    const { request } = exchange;
    const { authority, target, scheme } = request;
    const mark = target.indexOf('?');
    const path = normalisePath(mark === -1 ? target : target.slice(0, mark));
    let host = scheme === this.scheme ? this.remembered.get(authority) : undefined;
    const validAuthority =
      host !== undefined || (authority.length <= MAX_AUTHORITY && parseAuthority(authority) !== null);
    if (host === undefined) {
      host = this.findHost(authority, scheme) ?? this.defaultHost ?? undefined;
      if (host !== undefined && validAuthority && scheme === this.scheme) this.remembered.remember(authority, host);
    }
    request.path = path ?? '/';
    request.query = mark === -1 ? '' : target.slice(mark);
    exchange.progress.nextHandler = 0;
    exchange.route =
      host === undefined
        ? this.nowhere
        : ((path === null || target === '*' ? undefined : host.paths.find(path)) ?? host.fallback);
    if (authority === '' && host !== undefined) request.authority = host.authority;
    if (!validAuthority) return 'invalid host';
    if (path === null) return 'invalid path';
    if (exchange.route.variant === null) return '';
    const chosen = exchange.route.variant.choose(exchange, path);
    if (chosen === null) return 'the path or a header is too long';
    exchange.route = chosen;
    return '';
  }

  staysOnRoute(exchange: Exchange, path: string): boolean {
    const found = this.findPath(exchange, path);
    return found?.variant ? found.variant.choose === exchange.route.variant?.choose : found === exchange.route;
  }

  routeFor(exchange: Exchange, path: string): Route | undefined {
    const found = this.findPath(exchange, path);
    return found?.variant ? (found.variant.choose(exchange, path) ?? undefined) : found;
  }

  private findPath(exchange: Exchange, path: string): Route | undefined {
    const { authority, scheme } = exchange.request;
    const host =
      (scheme === this.scheme ? this.remembered.get(authority) : undefined) ??
      this.findHost(authority, scheme) ??
      this.defaultHost;
    return host?.paths.find(path);
  }
}
