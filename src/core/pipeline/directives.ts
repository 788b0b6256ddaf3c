import { EVERY_LEVEL, GLOBAL, type Level, directive } from '../config/directive.js';
import type { Feature, Planner } from '../config/feature.js';
import type { HostPlan } from '../config/plan.js';
import type { Scope } from '../config/scope.js';
import { type Shape, filePath, flag, integer, mismatch } from '../config/shapes.js';
import { toOctets } from '../http/octets.js';
import { type Authority, parseAuthority } from '../http/url.js';
import type { PipelineSettings } from './route.js';

const hosts = directive({
  name: 'hosts',
  levels: GLOBAL,
  shape: scopes('host', 'HOST or HOST:PORT', (key) => Boolean(parseAuthority(key)?.host)),
  repeatable: true,
  help: 'Maps each HOST or HOST:PORT to its directives. A name may begin with "*". One without a port matches port 80, or 443 over TLS. '
    + 'A request that matches none goes to the first host of its listener.',
});
const paths = directive({
  name: 'paths',
  levels: ['host'],
  shape: scopes('path', 'a path that starts with /', (key) => key.startsWith('/')),
  repeatable: true,
  help: 'Maps each path to its directives. The longest prefix that ends on a segment boundary wins. Its handlers run in the order written.',
});
const strictMatch = directive({
  name: 'strict-match',
  levels: ['host'],
  shape: flag,
  default: false,
  origin: 'h2o-later',
  help: 'Keeps this host from serving requests that name no configured host.',
});
const maxDelegations = directive({
  name: 'max-delegations',
  levels: GLOBAL,
  shape: integer(0, 100),
  default: 5,
  help: 'The most times that X-Reproxy-URL may pass one request on.',
});
const maxReprocesses = directive({
  name: 'max-reprocesses',
  levels: GLOBAL,
  shape: integer(0, 100),
  default: 5,
  origin: 'h2o-later',
  help: 'The most internal redirects for one request.',
});
const tempBufferPath = directive({
  name: 'temp-buffer-path',
  levels: GLOBAL,
  shape: filePath,
  default: '/tmp',
  help: "The directory for bodies that are too large for memory. The server's user must be able to write there.",
});
const tempBufferThreshold = directive({
  name: 'temp-buffer-threshold',
  levels: GLOBAL,
  shape: integer(0),
  default: 32 * 1024 * 1024,
  origin: 'h2o-later',
  help: 'The size in bytes past which a stored body moves to a temporary file.',
});
export const emitRequestErrors = directive({
  name: 'error-log.emit-request-errors',
  levels: EVERY_LEVEL,
  shape: flag,
  default: true,
  help: 'Writes the errors of single requests to the error log.',
});

export const routing: Feature = {
  title: 'Hosts and paths',
  directives: [hosts, paths, strictMatch, maxDelegations, maxReprocesses, tempBufferPath, tempBufferThreshold, emitRequestErrors],
};

export function hostScopes(global: Scope, planner: Planner): Scope[] {
  if (global.lacks('hosts')) planner.error(global.at, 'missing-directive', 'the directive "hosts" is missing');
  return global.own(hosts).flatMap((entry) => entry.value);
}

export function hostAuthority(host: Scope): Authority {
  return parseAuthority(host.key) as Authority;
}

export function planHost(host: Scope, planner: Planner): HostPlan {
  if (host.lacks('paths')) planner.error(host.at, 'missing-directive', `the host "${host.key}" has no "paths"`);
  const { host: name, port } = hostAuthority(host);
  return {
    name,
    port,
    authority: host.key,
    at: host.at,
    strict: host.get(strictMatch),
    paths: host.own(paths).flatMap((entry) => entry.value).map((path) => planner.planRoute(path, toOctets(path.key))),
    fallback: planner.planRoute(host, ''),
  };
}

export function planPipeline(global: Scope): PipelineSettings {
  return {
    spool: { directory: global.get(tempBufferPath), threshold: global.get(tempBufferThreshold) },
    maxReprocesses: global.get(maxReprocesses),
    maxDelegations: global.get(maxDelegations),
  };
}

function scopes(level: Level, keys: string, isValidKey: (key: string) => boolean): Shape<Scope[]> {
  const expects = `a mapping from ${keys} to its directives`;
  return {
    expects,
    schema: { type: 'object', minProperties: 1, additionalProperties: { $ref: `#/definitions/${level}` } },
    read(node, reader): Scope[] | undefined {
      if (node.kind !== 'mapping') return mismatch(node, expects, reader);
      if (node.entries.length === 0 && level === 'host') return reader.error(node.at, 'invalid-value', 'at least one host is needed');
      return node.entries.flatMap(({ key, value }) => {
        const scope = reader.readScope(value, level, key.value);
        return isValidKey(key.value) ? [scope] : (mismatch(key, keys, reader) ?? []);
      });
    },
  };
}
