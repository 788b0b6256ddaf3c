import { mapOf, oneOrMany, record } from '../../config/collection-shapes.js';
import { EVERY_LEVEL, directive } from '../../config/directive.js';
import { bytes, wholeSeconds } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import { type Shape, byKind, convert, flag, integer, refine, scalar } from '../../config/shapes.js';
import { type Feature, step } from '../../feature-api/feature.js';
import type { Step } from '../../feature-api/plan.js';
import type { ForwardOptions } from '../../forwarding/options.js';
import { isToken } from '../../http/fields.js';
import type createCache from './handler.js';
import type { CacheOptions } from './options.js';
import { type DefaultTtls, NEVER_STORED } from './policy.js';
import { cacheStore, planStore } from './store/directives.js';

type Written = Omit<CacheOptions, 'seesVariables' | 'madeHeaders'>;

const DEFAULTS: Written = {
  defaultTtls: {},
  bypassCookies: [],
  bypassHeaders: [],
  ignoredParameters: [],
  maxObjectSize: 16 * 1024 * 1024,
};
const BACKENDS = /^(proxy\.reverse\.url|fastcgi\.(connect|spawn)|(mruby|js)\.handler)/;

function names(what: string, isValid: (name: string) => boolean): Shape<string[]> {
  return oneOrMany(
    scalar(`the name of ${what}, which may end with *`, { type: 'string' }, (name) =>
      isValid(name) && !name.slice(0, -1).includes('*') ? name : undefined,
    ),
  );
}

const ttl = wholeSeconds(1, 365 * 86_400);
const status = refine(integer(200, 599), `a status from 200 to 599, except ${[...NEVER_STORED].join(', ')}`, (value) =>
  NEVER_STORED.has(value) ? undefined : value,
);
const settings = record(
  {},
  {
    'default-ttl': byKind<DefaultTtls>({
      scalar: convert(ttl, (seconds) => ({ 200: seconds })),
      mapping: convert(mapOf(status, ttl), (pairs) => Object.fromEntries(pairs)),
    }),
    'bypass': record({}, { cookies: names('a cookie', isToken), headers: names('a header', isToken) }),
    'ignore-query': names('a query parameter', (name) => /^[!-~]+$/.test(name) && !/[&=#]/.test(name)),
    'max-object-size': bytes(0),
  },
);

const cache = directive({
  name: 'cache',
  levels: EVERY_LEVEL,
  shape: byKind<Written | false>({
    scalar: convert(flag, (on) => on && DEFAULTS),
    mapping: convert(settings, (given) => ({
      defaultTtls: given['default-ttl'] ?? DEFAULTS.defaultTtls,
      bypassCookies: given.bypass?.cookies ?? [],
      bypassHeaders: (given.bypass?.headers ?? []).map((name) => name.toLowerCase()),
      ignoredParameters: given['ignore-query'] ?? [],
      maxObjectSize: given['max-object-size'] ?? DEFAULTS.maxObjectSize,
    })),
  }),
  origin: 'h2o-ts',
  help:
    'Stores the responses of the proxy, FastCGI and scripts as a shared cache (RFC 9111), and answers later requests ' +
    'with them. It takes ON, OFF (the default) or a mapping. "default-ttl" is the seconds for which a 200 that states ' +
    'no lifetime is fresh, or a mapping from status to seconds. "bypass" has "cookies" and "headers", whose presence ' +
    'keeps a request away from the cache. "ignore-query" names query parameters that are left out of the key and not ' +
    'passed on. A name may end with *. "max-object-size" is 16MB unless set.',
});

export const caching: Feature = {
  title: 'Response cache',
  directives: [cache, cacheStore],
  steps(scope, planner, earlier) {
    const entry = scope.find(cache);
    if (entry === undefined || entry.value === false) return [];
    const last = lastHandler(earlier);
    if (last === undefined || !BACKENDS.test(last.name) || last.marks?.checksAccess || last.marks?.hasAcl) {
      if (isOwnPath(scope) && !earlier.some(({ marks }) => marks?.scripts !== undefined))
        planner.warn(
          entry.at,
          'no-effect',
          'nothing is cached here: the last handler of the path must be a proxy, FastCGI, or a script with no access rules',
        );
      return [];
    }
    planStore(scope, planner);
    const isProxy = last.name === 'proxy.reverse.url';
    const options = { ...entry.value, seesVariables: !isProxy, madeHeaders: isProxy ? madeHeaders(last) : [] };
    return [
      // Any handler before the last may be deciding who gets in, so a hit must not skip it.
      step<typeof createCache>('handler', { ...entry, order: last.order - 0.25 }, HANDLER, options, {
        note: `stores what ${last.name} answers`,
      }),
    ];
  },
};

const HANDLER = new URL('./handler.js', import.meta.url);

/** The last that a request can reach. */
function lastHandler(steps: readonly Step[]): Step | undefined {
  const handlers = steps.filter(({ role }) => role === 'handler').sort((a, b) => a.order - b.order);
  return handlers.find(({ marks }) => marks?.answersAll) ?? handlers.at(-1);
}

function madeHeaders(proxy: Step): string[] {
  const { commands } = (proxy.options as { forward: ForwardOptions }).forward;
  return commands.flatMap((command) => ('format' in command ? [command.name] : []));
}

function isOwnPath(scope: Scope): boolean {
  return scope.level === 'path' && scope.own(cache).length > 0;
}
