import { oneOrMany } from '../../config/collection-shapes.js';
import type { Reporter } from '../../config/diagnostics.js';
import { EVERY_LEVEL, GLOBAL, type Level, directive } from '../../config/directive.js';
import { bytes } from '../../config/quantities.js';
import { Scope } from '../../config/scope.js';
import { type Shape, filePath, flag, integer, located, mismatch, orWord, scalar } from '../../config/shapes.js';
import { type Node, describeLocation } from '../../config/tree.js';
import type { Feature, Planner } from '../../feature-api/feature.js';
import type { HostPlan } from '../../feature-api/plan.js';
import type { PipelineSettings } from '../../http/route.js';
import { type Authority, parseAuthority } from '../../http/url.js';
import { toOctets } from '../../system/octets.js';
import { conditionScopes, planPath } from './variants.js';
import { when } from './when.js';

export { entriesInConditions } from './variants.js';

const hosts = directive({
  name: 'hosts',
  levels: GLOBAL,
  shape: scopes('host', 'HOST or HOST:PORT', (key) => Boolean(parseAuthority(key)?.host)),
  repeatable: true,
  help:
    'Maps each HOST or HOST:PORT to its directives. A name may begin with "*". One without a port matches port ' +
    '80, or 443 over TLS. A request that matches none goes to the first host of its listener.',
});
const paths = directive({
  name: 'paths',
  levels: ['host'],
  shape: scopes('path', 'a path', () => true),
  repeatable: true,
  help:
    'Maps each path to its directives. The longest prefix that ends on a segment boundary wins. Its handlers run ' +
    'in the order written. A path may also hold a list of mappings, which are read as one.',
});
const aliases = directive({
  name: 'aliases',
  levels: ['host'],
  shape: oneOrMany(
    located(scalar('HOST or HOST:PORT', { type: 'string' }, (name) => (parseAuthority(name)?.host ? name : undefined))),
  ),
  repeatable: true,
  origin: 'h2o-ts',
  help:
    "Further names of this host, which share its listeners, paths and limits. One without a port has the host's " +
    'port. A name may begin with "*". With ACME, each name gets a certificate of its own.',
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
  help:
    'The most times that one request may be passed on by X-Reproxy-URL, or by a redirect that the server follows ' +
    'after a delegation.',
});
const maxReprocesses = directive({
  name: 'max-reprocesses',
  levels: GLOBAL,
  shape: integer(0, 100),
  default: 5,
  origin: 'h2o-later',
  help: 'The most internal redirects for one request. Unless it is set, a higher max-delegations raises it.',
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
  shape: orWord(bytes(0), 'OFF', Number.MAX_SAFE_INTEGER),
  default: 32 * 1024 * 1024,
  origin: 'h2o-later',
  help: 'The size in bytes past which a stored body moves to a temporary file. OFF keeps every body in memory.',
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
  directives: [
    hosts,
    paths,
    when,
    aliases,
    strictMatch,
    maxDelegations,
    maxReprocesses,
    tempBufferPath,
    tempBufferThreshold,
    emitRequestErrors,
  ],
};

/** The host that each alias's scope stands for, and the plan of each host that has been planned. */
const aliasedHosts = new WeakMap<Scope, Scope>();
const hostPlans = new WeakMap<Scope, HostPlan>();

/** Each host is followed by its aliases, which count as hosts for listeners, certificates and routing. */
export function hostScopes(global: Scope, planner: Planner): Scope[] {
  if (global.lacks('hosts')) planner.error(global.at, 'missing-directive', 'the directive "hosts" is missing');
  const written = global.own(hosts);
  const seen = new Map<string, Scope>();
  const all = written.flatMap(({ value }) => value.scopes).flatMap((host) => [host, ...aliasScopes(host)]);
  for (const host of all) {
    const { host: name, port } = hostAuthority(host);
    const first = seen.get(`${name} ${port}`);
    if (first === undefined) seen.set(`${name} ${port}`, host);
    else
      planner.error(
        host.at,
        'duplicate-host',
        `the host "${host.key}" is already given at ${describeLocation(first.at, host.at)}`,
      );
  }
  if (written.length > 0 && seen.size === 0 && !global.partial && written.every(({ value }) => value.whole)) {
    planner.error(written[0].at, 'invalid-value', 'at least one host is needed');
  }
  return all;
}

/** A host's own name, and then its aliases. */
export function hostNames(host: Scope): Authority[] {
  return [host, ...aliasScopes(host)].map(hostAuthority);
}

function aliasScopes(host: Scope): Scope[] {
  const { port } = hostAuthority(host);
  return host
    .own(aliases)
    .flatMap((entry) => entry.value)
    .map(({ value: name, at }) => {
      const given = parseAuthority(name) as Authority;
      const key = given.port === null && port !== null ? `${given.host}:${port}` : name;
      const alias = new Scope('host', host.parent, key, at);
      for (const entry of host.entries) alias.entries.push(entry);
      // What the host lacks is reported for the host alone.
      alias.partial = true;
      aliasedHosts.set(alias, host);
      return alias;
    });
}

/** The paths of every host, and each of them again under each of its conditions. */
export function everyPath(global: Scope): Scope[] {
  return global
    .own(hosts)
    .flatMap((entry) => entry.value.scopes)
    .flatMap((host) => [
      ...conditionScopes(host),
      ...pathsOf(host).flatMap((path) => [path, ...conditionScopes(path)]),
    ]);
}

export function pathsOf(host: Scope): Scope[] {
  return host.own(paths).flatMap((entry) => entry.value.scopes);
}

export function hostAuthority(host: Scope): Authority {
  return parseAuthority(host.key) as Authority;
}

export function planHost(host: Scope, planner: Planner): HostPlan {
  if (host.lacks('paths')) planner.error(host.at, 'missing-directive', `the host "${host.key}" has no "paths"`);
  const { host: name, port } = hostAuthority(host);
  // An alias shares its host's steps, and so their state: backends, rate limits and Ruby VMs.
  const shared = hostPlans.get(aliasedHosts.get(host) ?? host);
  if (shared !== undefined) return { ...shared, name, port, authority: host.key, at: host.at };
  const plan = {
    name,
    port,
    authority: host.key,
    at: host.at,
    strict: host.get(strictMatch),
    paths: pathScopes(host, planner).map((path) => planPath(path, toOctets(path.key || '/'), planner)),
    fallback: planPath(host, '', planner),
  };
  hostPlans.set(host, plan);
  return plan;
}

export function planPipeline(global: Scope): PipelineSettings {
  return {
    spool: { directory: global.get(tempBufferPath), threshold: global.get(tempBufferThreshold) },
    // In H2O 2.2, max-delegations limits both.
    maxReprocesses: global.find(maxReprocesses)?.value ?? Math.max(maxReprocesses.default, global.get(maxDelegations)),
    maxDelegations: global.get(maxDelegations),
  };
}

/** Gives a host's paths. An empty one matches every request, but "/" is preferred to it. */
function pathScopes(host: Scope, planner: Planner): Scope[] {
  const all = pathsOf(host).sort((a, b) => Number(a.key === '') - Number(b.key === ''));
  const seen = new Map<string, Scope>();
  for (const path of all) {
    const key = path.key || '/';
    const first = seen.get(key);
    const never = (reason: string): void =>
      planner.warn(path.at, 'unreachable-path', `no request can reach the path "${path.key}": ${reason}`);
    if (first !== undefined) never(`it is already given at ${describeLocation(first.at, path.at)}`);
    else if (!key.startsWith('/')) never('it does not begin with /');
    else if (/\/(\.\.?)?\/|\/\.\.?$/.test(key)) never('requests are matched after //, /./ and /../ are taken out');
    else if (/\/\*(\.\w+)?$/.test(key))
      planner.warn(
        path.at,
        'unreachable-path',
        `the * in "${key}" matches only itself; a path already covers all that is below it`,
      );
    seen.set(key, first ?? path);
  }
  return all;
}

/** `whole` is false if some could not be read. */
function scopes(
  level: Level,
  keys: string,
  isValidKey: (key: string) => boolean,
): Shape<{ scopes: Scope[]; whole: boolean }> {
  const expects = `a mapping from ${keys} to its directives`;
  const one = { $ref: `#/definitions/${level}` };
  return {
    expects,
    schema: {
      type: 'object',
      additionalProperties: level === 'path' ? { anyOf: [one, { type: 'array', items: one }] } : one,
    },
    read(node, reader): { scopes: Scope[]; whole: boolean } | undefined {
      if (node.kind !== 'mapping') return mismatch(node, expects, reader);
      const read = node.entries.flatMap(({ key, value }) => {
        const scope = reader.readScope(level === 'path' ? flatten(value, reader) : value, level, key.value, key.at);
        return isValidKey(key.value) ? [scope] : (mismatch(key, keys, reader) ?? []);
      });
      return { scopes: read, whole: !node.partial && read.length === node.entries.length };
    },
  };
}

function flatten(node: Node, reporter: Reporter): Node {
  if (node.kind !== 'sequence') return node;
  const entries = node.items.flatMap((item) =>
    item.kind === 'mapping' ? item.entries : (mismatch(item, 'a mapping of directives', reporter) ?? []),
  );
  return { kind: 'mapping', entries, at: node.at };
}
