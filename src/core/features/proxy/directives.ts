import { type Destination, parseUrl, withoutH2c } from '../../client/origin.js';
import { DEFAULT_SETTINGS } from '../../client/settings.js';
import { oneOrMany, record } from '../../config/collection-shapes.js';
import { directive } from '../../config/directive.js';
import { milliseconds } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import { byKind, choice, convert, flag, integer, refine, scalar, text } from '../../config/shapes.js';
import { type Feature, type Planner, step } from '../../feature-api/feature.js';
import { clientDirectives, pins } from '../../forwarding/client-directives.js';
import {
  emitForwarded,
  emitVia,
  forwardClose,
  headerCommands,
  planRelay,
  preserveHost,
  preserveProto,
  proxyProtocol,
  tunnel,
  websocket,
  websocketTimeout,
} from '../../forwarding/directives.js';
import { NOT_FORWARDED } from '../../forwarding/hop-fields.js';
import { isToken } from '../../http/fields.js';
import { toOctets } from '../../system/octets.js';
import { absentDirectives } from './absent-directives.js';
import type { HashSource } from './hashing.js';
import { http2Directives, planHttp2, warnOfIdleSettings } from './http2-directives.js';
import type reverseProxy from './reverse-proxy.js';
import type { ReverseProxyOptions } from './reverse-proxy.js';

interface Group extends Pick<ReverseProxyOptions, 'balancer'> {
  /** `h2c` says that the URL began with `h2c://`. */
  backends: (Destination & { weight: number; h2c: boolean })[];
}

const PROBE_INTERVAL = 5000;
const PROBE_TIMEOUT = 2000;

const url = scalar(
  'a URL such as http://127.0.0.1:3000/ or http://[unix:/path/to/socket]/',
  { type: 'string' },
  (value) => {
    const destination = parseUrl(toOctets(withoutH2c(value)));
    return destination === null ? undefined : { ...destination, h2c: withoutH2c(value) !== value };
  },
);
const backend = byKind({
  scalar: convert(url, (destination) => ({ ...destination, weight: 1 })),
  mapping: convert(record({ url }, { weight: integer(1, 256) }), (given) => ({
    ...given.url,
    weight: given.weight ?? 1,
  })),
});
const backends = refine(oneOrMany(backend), 'one backend or more', (list) => (list.length > 0 ? list : undefined));
const roundRobin = convert(backends, (list): Group => ({ backends: list, balancer: 'round-robin' }));

const token = refine(text, 'a name', (name) => (isToken(name) ? name : undefined));
const hashSource = byKind<HashSource>({
  scalar: convert(choice(['address']), (from) => ({ from })),
  mapping: refine(
    record({}, { header: token, cookie: token }),
    'one of {header: NAME} and {cookie: NAME}',
    ({ header, cookie }) => {
      if (header === undefined) return cookie === undefined ? undefined : { from: 'cookie', name: cookie };
      return cookie === undefined ? { from: 'header', name: header.toLowerCase() } : undefined;
    },
  ),
});
const balancer = byKind<Group['balancer']>({
  scalar: choice(['round-robin', 'least-conn']),
  mapping: convert(record({ hash: hashSource }, {}), ({ hash }) => hash),
});

const reverseUrl = directive({
  name: 'proxy.reverse.url',
  levels: ['path'],
  shape: byKind<Group>({
    scalar: roundRobin,
    sequence: roundRobin,
    mapping: convert(record({ backends }, { balancer }), (given) => ({
      balancer: 'round-robin',
      ...given,
    })),
  }),
  repeatable: true,
  help:
    'Passes requests to a backend: an http, https or h2c URL, whose host may be [unix:/path]. It takes one, a list, or ' +
    '{backends: LIST, balancer: BALANCER}. That is round-robin, least-conn, or {hash: KEY} to keep each client on ' +
    'one backend, where KEY is address, {header: NAME} or {cookie: NAME}. An item of a list may be {url: URL, weight: 1 to ' +
    '256}. A backend that fails is rested, and another is tried.',
});
const healthCheck = directive({
  name: 'proxy.health-check',
  levels: ['global', 'host', 'path'],
  shape: byKind({
    scalar: refine(flag, 'OFF', (on) => (on ? undefined : false)),
    mapping: convert(
      record(
        {
          path: scalar('a path that starts with /', { type: 'string' }, (value) =>
            /^\/[\x21-\x7e]*$/.test(value) ? value : undefined,
          ),
        },
        { interval: milliseconds(50), timeout: milliseconds(50) },
      ),
      (given): false | NonNullable<ReverseProxyOptions['healthCheck']> => ({
        interval: PROBE_INTERVAL,
        timeout: PROBE_TIMEOUT,
        ...given,
      }),
    ),
  }),
  origin: 'h2o-ts',
  help:
    'Has each worker GET {path} from each backend every {interval} (5000 ms). A backend gets no requests while ' +
    'its answer is 400 or above, or takes longer than {timeout} (2000 ms), unless no other is left. OFF ends an ' +
    'inherited check.',
});
const mergeSlashes = directive({
  name: 'proxy.merge-slashes',
  levels: ['global', 'host', 'path'],
  shape: flag,
  default: true,
  origin: 'h2o-ts',
  help:
    'Passes a run of slashes in the path on as one, which is how the path was matched. Turn it OFF for a backend ' +
    'that tells a//b from a/b, such as an object store. The path that a backend gets never begins with two ' +
    'slashes.',
});

export const proxy: Feature = {
  title: 'Reverse proxy',
  directives: [
    reverseUrl,
    healthCheck,
    preserveHost,
    mergeSlashes,
    emitForwarded,
    preserveProto,
    emitVia,
    proxyProtocol,
    forwardClose,
    websocket,
    websocketTimeout,
    tunnel,
    ...headerCommands,
    ...clientDirectives,
    ...http2Directives,
    ...absentDirectives,
  ],
  steps(scope, planner) {
    warnOfHopFields(scope, planner);
    const own = scope.own(reverseUrl).flatMap(({ value }) => value.backends);
    warnOfIdleSettings(
      scope,
      own.some(({ origin, h2c }) => origin.scheme === 'http' && !h2c),
      planner,
    );
    return scope.own(reverseUrl).map((entry) => {
      checkPinnedBackends(scope, entry.value, planner);
      const options = {
        ...entry.value,
        backends: entry.value.backends.map(({ h2c, ...each }) => ({
          ...each,
          http2: planHttp2(scope, each.origin, h2c),
        })),
        healthCheck: scope.get(healthCheck) || null,
        mergesSlashes: scope.get(mergeSlashes),
        forward: planRelay(scope, planner),
      };
      // The trusted certificates are left out if no backend uses TLS. A bundle is large, and the plan would hold a copy
      // for each route.
      if (entry.value.backends.every(({ origin }) => origin.scheme === 'http'))
        options.forward.client.tls = DEFAULT_SETTINGS.tls;
      const note = `to ${entry.value.backends.map(({ origin, target }) => origin.name + target).join(', ')}`;
      return step<typeof reverseProxy>('handler', entry, new URL('./reverse-proxy.js', import.meta.url), options, {
        note,
        answersAll: true,
      });
    });
  },
};

/**
 * Refuses a pin that is written beside a backend without TLS, where it could not be checked. A pin from an outer level
 * is allowed, since it may be meant for other paths.
 */
function checkPinnedBackends(scope: Scope, { backends: list }: Group, planner: Planner): void {
  const plain = list.find(({ origin }) => origin.scheme === 'http');
  const entry = scope.own(pins).find(({ outerLevel }) => outerLevel === undefined);
  if (entry !== undefined && plain !== undefined)
    planner.error(entry.at, 'invalid-value', `${plain.origin.name} cannot be pinned, since it is not https`);
}

function warnOfHopFields(scope: Scope, planner: Planner): void {
  for (const { value, at } of scope.own(...headerCommands)) {
    for (const { command } of value) {
      if ('name' in command && NOT_FORWARDED.has(command.name))
        planner.warn(at, 'no-effect', `the ${command.name} header is never passed to a backend`);
    }
  }
}
