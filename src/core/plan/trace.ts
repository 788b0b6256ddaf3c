// The listener, host and path that a URL would meet, found with the tables that route real requests.
import {
  type HostPlan,
  type ListenerPlan,
  type Plan,
  type PlannedCondition,
  type RoutePlan,
  type Step,
  allListeners,
} from '../feature-api/plan.js';
import type { Scheme } from '../http/connection-info.js';
import { Fields } from '../http/fields.js';
import { normalisePath, parseAuthority } from '../http/url.js';
import { createChooser } from '../pipeline/conditions.js';
import { HostTable } from '../pipeline/host-table.js';
import { PathTable } from '../pipeline/path-table.js';

export interface Trace {
  listener: ListenerPlan;
  /** False if no listener has the URL's scheme and port, so that the nearest one stands in. */
  exactListener: boolean;
  host: HostPlan | undefined;
  /** False if the host is the listener's default. */
  namedHost: boolean;
  /** Null if the path is refused with 400. */
  normalPath: string | null;
  path: RoutePlan | undefined;
  /** The conditions of `when`, for a GET with no headers. */
  conditions: (PlannedCondition & { isMet: boolean })[];
  steps: Step[];
}

/** Undefined if the plan has no listener. */
export function traceUrl(plan: Plan, url: URL): Trace | undefined {
  const scheme: Scheme = url.protocol === 'https:' ? 'https' : 'http';
  const port = Number(url.port || (scheme === 'https' ? 443 : 80));
  const authority = parseAuthority(url.host);
  const candidates = allListeners(plan).map((listener) => {
    const table = new HostTable<HostPlan>();
    const hosts = listener.hosts.map((index) => plan.hosts[index]);
    for (const host of hosts) table.add(host.name, host.port, host);
    const { address, tls } = listener;
    const named = authority === null ? undefined : table.find(authority, tls === null ? 'http' : 'https');
    const sameScheme = (tls !== null) === (scheme === 'https');
    const exact = sameScheme && address.type === 'tcp' && address.port === port;
    const sameAddress = address.type === 'tcp' && address.host === url.hostname.replace(/^\[(.*)\]$/, '$1');
    const rank = Number(exact) * 8 + Number(sameScheme) * 4 + Number(sameAddress) * 2 + Number(named !== undefined);
    return { listener, exact, rank, named, host: named ?? hosts.find(({ strict }) => !strict) };
  });
  const best = candidates.sort((a, b) => b.rank - a.rank).at(0);
  if (best === undefined) return undefined;
  const { listener, exact, named, host } = best;
  const normalPath = normalisePath(url.pathname);
  const path =
    normalPath === null
      ? undefined
      : new PathTable(host?.paths.map((each) => [each.prefix, each] as [string, RoutePlan]) ?? []).find(normalPath);
  const route = path ?? host?.fallback ?? plan.nowhere;
  const { when } = route;
  const request = { method: 'GET', path: normalPath ?? '/', headers: new Fields() };
  const chosen = when && createChooser(when.conditions, when.tree)(request, request.path);
  const conditions = when?.conditions.map((each, index) => ({ ...each, isMet: chosen?.met.includes(index) === true }));
  const steps = (chosen?.route ?? route).steps.map((index) => plan.steps[index]);
  const namedHost = named !== undefined;
  return { listener, exactListener: exact, host, namedHost, normalPath, path, conditions: conditions ?? [], steps };
}
