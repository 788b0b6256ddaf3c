import { record } from '../../config/collection-shapes.js';
import { GLOBAL, directive } from '../../config/directive.js';
import type { Entry, Scope } from '../../config/scope.js';
import { byKind, convert, flag, integer, scalar, text } from '../../config/shapes.js';
import { type Feature, part, step } from '../../feature-api/feature.js';
import { planRedis, redisAttributes } from '../../stores/redis-attributes.js';
import { everyPath } from '../hosts/directives.js';
import type limitRate from './limit-rate.js';
import type { Limit } from './messages.js';
import type shareCounts from './service.js';

const SERVICE = 'rate-limit';
const KEY_PREFIX = 'h2o:rate-limit:';
const PERIODS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const RATE = /^([1-9]\d{0,8}) ?\/ ?(s|sec|second|m|min|minute|h|hour|d|day)$/;

const rate = scalar('a rate such as 10/s, 30/m, 100/h or 1000/d', { type: 'string', pattern: RATE.source }, (value) => {
  const [written, count, unit] = RATE.exec(value) ?? [];
  return written === undefined ? undefined : { written, count: Number(count), period: PERIODS[unit[0]] };
});

const rateLimit = directive({
  name: 'rate-limit',
  levels: ['global', 'host', 'path'],
  shape: byKind({
    mapping: convert(
      record({ rate }, { burst: integer(1, 1e9) }),
      (given): false | { written: string; interval: number; burst: number } => ({
        written: given.rate.written,
        interval: given.rate.period / given.rate.count,
        burst: given.burst ?? given.rate.count,
      }),
    ),
    scalar: scalar('a mapping such as {rate: 10/s, burst: 20}, or OFF', flag.schema, (value) =>
      /^(off|no|false)$/i.test(value) ? false : undefined,
    ),
  }),
  origin: 'h2o-ts',
  help:
    'Lets each client address make {burst} requests at once, and then {rate}, such as 10/s or 30/m; the rest get ' +
    '429 with Retry-After. The burst defaults to the number in the rate. An IPv6 /64 is one client. The paths ' +
    'that inherit a limit share its count, and an inner limit, or OFF, replaces it. Workers add up their counts ' +
    'every 100 ms.',
});

const countInRedis = directive({
  name: 'rate-limit.redis',
  levels: GLOBAL,
  shape: record({ host: text }, { ...redisAttributes, prefix: text }),
  origin: 'h2o-ts',
  help:
    'Adds up the counts of every rate-limit in Redis, so that a limit holds across the servers that share it. No ' +
    'request waits for Redis, and each server counts alone while it is away. It takes host, port, username, ' +
    `password-file, tls and prefix, which begins each key and is ${KEY_PREFIX} unless set.`,
});

export const rateLimits: Feature = {
  title: 'Rate limits',
  directives: [rateLimit, countInRedis],
  prepare(global, planner): void {
    const redis = global.find(countInRedis);
    const limits = findLimits(global);
    if (redis !== undefined && limits.size === 0)
      planner.warn(redis.at, 'no-effect', '"rate-limit.redis" has no effect, since there is no "rate-limit"');
    const store = redis && { address: planRedis(redis.value, planner), prefix: redis.value.prefix ?? KEY_PREFIX };
    if (limits.size === 0) return;
    const options = { limits: [...limits], redis: store ?? null };
    planner.addService(SERVICE, part<typeof shareCounts>(new URL('./service.js', import.meta.url), options));
  },
  steps(scope) {
    const entry = scope.find(rateLimit);
    if (entry === undefined || entry.value === false) return [];
    const { written, interval, burst } = entry.value;
    const inRedis = scope.find(countInRedis) !== undefined;
    const options = { service: SERVICE, id: ownerOf(entry, scope), interval, burst, inRedis };
    return [
      step<typeof limitRate>('gate', entry, new URL('./limit-rate.js', import.meta.url), options, {
        note: `${written}, burst ${burst}${inRedis ? ', counted in Redis' : ''}`,
      }),
    ];
  },
};

/** Every limit that is written in the configuration, by its id. */
function findLimits(global: Scope): Map<string, Limit> {
  const limits = new Map<string, Limit>();
  for (const path of [global, ...everyPath(global)]) {
    for (let scope: Scope | null = path; scope !== null; scope = scope.parent) {
      const entry = scope.find(rateLimit);
      if (entry?.value) limits.set(ownerOf(entry, scope), { interval: entry.value.interval, burst: entry.value.burst });
    }
  }
  return limits;
}

/**
 * Names the scope that holds the entry. The entry's position in the file could not serve as the name, since a YAML
 * alias gives many scopes the same position.
 */
function ownerOf(entry: Entry, scope: Scope): string {
  if (entry.condition !== undefined) return entry.condition;
  const keys: string[] = [];
  for (let at: Scope | null = scope; at !== null; at = at.parent)
    if (keys.length > 0 || at.entries.includes(entry)) keys.push(at.key);
  return JSON.stringify(keys);
}
