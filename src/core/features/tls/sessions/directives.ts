import { readFileSync } from 'node:fs';
import { record } from '../../../config/collection-shapes.js';
import { GLOBAL, directive } from '../../../config/directive.js';
import { wholeSeconds } from '../../../config/quantities.js';
import type { Scope } from '../../../config/scope.js';
import { type ValueOf, choice, filePath, flag, integer, located, scalar, text } from '../../../config/shapes.js';
import type { Location } from '../../../config/tree.js';
import type { Planner } from '../../../feature-api/feature.js';
import { planRedis, redisAttributes } from '../../../stores/redis-attributes.js';
import type { StoreAddress } from '../../../stores/shared-store.js';
import { messageOf } from '../../../system/errors.js';
import { canCallOpenSsl } from '../../../tls/openssl/direct.js';
import { hasQuicInterface } from '../../../tls/openssl/quic/support.js';
import type { SessionOptions } from './sessions.js';
import { TICKET_CIPHERS, TICKET_HASHES, parseTicketKeys } from './ticket-file.js';

/** The most that RFC 8446 section 4.6.1 allows a ticket. */
const MAX_LIFETIME = 7 * 24 * 3600;

const storeKey = scalar('a key of 1 to 180 characters, without spaces', { type: 'string' }, (value) =>
  /^[!-~]{1,180}$/.test(value) ? value : undefined,
);
const port = integer(1, 65535);
const attributes = record(
  {},
  {
    'mode': choice(['off', 'cache', 'ticket', 'all']),
    'lifetime': located(wholeSeconds(1)),
    'cache-store': choice(['internal', 'memcached', 'redis']),
    'cache-memcached-num-threads': located(integer(1)),
    'cache-memcached-prefix': storeKey,
    'cache-redis-prefix': storeKey,
    'ticket-store': choice(['internal', 'file', 'memcached', 'redis']),
    'ticket-cipher': choice(TICKET_CIPHERS),
    'ticket-hash': choice([...TICKET_HASHES, 'sha-1', 'sha-256', 'sha-384', 'sha-512']),
    'ticket-file': located(filePath),
    'ticket-memcached-key': storeKey,
    'ticket-redis-key': storeKey,
    'memcached': record({ host: text }, { port, protocol: located(choice(['BINARY', 'ASCII'])) }),
    'redis': record({ host: text }, redisAttributes),
  },
);

type Given = ValueOf<typeof attributes>;

export const sessionResumption = directive({
  name: 'ssl-session-resumption',
  levels: GLOBAL,
  shape: located(attributes),
  help:
    'How TLS sessions resume. mode is off, cache, ticket or all (the default), and lifetime is in seconds (3600). ' +
    'ticket-store is where the ticket keys are: internal, file (with ticket-file), redis (under ticket-redis-key) ' +
    'or memcached (under ticket-memcached-key); keys that the server makes use ticket-cipher and ticket-hash. ' +
    'cache-store is where the sessions of TLS 1.2 clients without tickets are: internal, redis (under ' +
    'cache-redis-prefix) or memcached (under cache-memcached-prefix). redis takes host, port, username, ' +
    'password-file and tls; memcached takes host, port and protocol.',
});

export const earlyData = directive({
  name: 'http3-early-data',
  levels: GLOBAL,
  shape: flag,
  default: false,
  origin: 'h2o-ts',
  help:
    'Lets an HTTP/3 client that resumes a session send GET, HEAD and OPTIONS with its hello (0-RTT), which saves a ' +
    'round trip. An attacker can replay such a request, so backends are sent "Early-Data: 1" with it, and may answer ' +
    '425. It needs OpenSSL 3.5, which Node 22 and 24 have.',
});

export function planSessions(global: Scope, planner: Planner): SessionOptions {
  const { value: given, at } = global.get(sessionResumption) ?? { value: {} as Given, at: global.at };
  const mode = given.mode ?? 'all';
  const [tickets, cache] = [mode === 'all' || mode === 'ticket', mode === 'all' || mode === 'cache'];
  const ticketStore = (tickets ? given['ticket-store'] : undefined) ?? 'internal';
  const cacheStore = (cache ? given['cache-store'] : undefined) ?? 'internal';
  const shared = (store: string, key: (store: 'redis' | 'memcached') => string): SessionOptions['sharedCache'] => {
    if (store !== 'redis' && store !== 'memcached') return null;
    const address = planAddress(store, given, at, planner);
    return address === undefined ? null : { address, key: key(store) };
  };
  reportUnused(given, [ticketStore, cacheStore], tickets, at, planner);
  return {
    resumption: {
      tickets,
      cache,
      earlyData: planEarlyData(global, tickets, planner),
      lifetime: Math.min(given.lifetime?.value ?? 3600, MAX_LIFETIME),
    },
    ticketCipher: given['ticket-cipher'] ?? 'aes-256-cbc',
    ticketHash: (given['ticket-hash'] ?? 'sha256').replace('-', ''),
    ticketFile: ticketStore === 'file' ? planTicketFile(given, at, planner) : null,
    sharedTickets: shared(ticketStore, (store) => given[`ticket-${store}-key`] ?? 'h2o:ssl-session-ticket'),
    sharedCache: shared(cacheStore, (store) => given[`cache-${store}-prefix`] ?? 'h2o:ssl-session-cache:'),
  };
}

function planEarlyData(global: Scope, tickets: boolean, planner: Planner): boolean {
  const entry = global.find(earlyData);
  if (!entry?.value) return false;
  if (tickets && hasQuicInterface()) return true;
  const need = tickets
    ? `koffi and OpenSSL 3.5, which Node 22 and 24 have; this Node has ${process.versions.openssl}`
    : 'session tickets, which the mode of ssl-session-resumption turns off';
  planner.warn(entry.at, tickets ? 'needs-native' : 'no-effect', `"${earlyData.name}" has no effect: it needs ${need}`);
  return false;
}

function planAddress(
  kind: 'redis' | 'memcached',
  { redis, memcached }: Given,
  at: Location,
  planner: Planner,
): StoreAddress | undefined {
  if (kind === 'memcached' && memcached !== undefined)
    return { kind, host: memcached.host, port: memcached.port ?? 11211 };
  if (kind === 'memcached' || redis === undefined) {
    return planner.error(at, 'missing-attribute', `the store ${kind} needs the attribute "${kind}", with its host`);
  }
  return planRedis(redis, planner);
}

/** As in H2O, a bad file does not stop the server: whatever writes it may come later. */
function planTicketFile({ 'ticket-file': file }: Given, at: Location, planner: Planner): string | null {
  if (file === undefined)
    return planner.error(at, 'missing-attribute', 'the store file needs the attribute "ticket-file"') ?? null;
  try {
    if (planner.checkFiles) parseTicketKeys(readFileSync(file.value, 'utf8'));
  } catch (error) {
    planner.warn(
      file.at,
      'invalid-ticket-file',
      `${file.value} cannot be used, so tickets work on this server alone until it can: ${messageOf(error)}`,
    );
  }
  return file.value;
}

function reportUnused(given: Given, stores: string[], tickets: boolean, at: Location, planner: Planner): void {
  const warn = (place: Location, message: string): void => planner.warn(place, 'no-effect', message);
  const { lifetime, memcached, 'cache-memcached-num-threads': threads } = given;
  if (lifetime !== undefined && lifetime.value > MAX_LIFETIME)
    warn(lifetime.at, `a session lasts ${MAX_LIFETIME} seconds at most (RFC 8446)`);
  if (threads !== undefined)
    warn(threads.at, '"cache-memcached-num-threads" has no effect: one connection carries every request');
  if (memcached?.protocol?.value === 'BINARY')
    warn(memcached.protocol.at, 'memcached is always spoken to in its ASCII protocol');
  for (const [name, store] of [
    ['ticket-file', 'file'],
    ['redis', 'redis'],
    ['memcached', 'memcached'],
  ] as const) {
    if (given[name] !== undefined && !stores.includes(store))
      warn(at, `"${name}" has no effect: no store in use is "${store}"`);
  }
  if (tickets && !canCallOpenSsl && (given['ticket-cipher'] ?? given['ticket-hash']) !== undefined) {
    planner.warn(
      at,
      'needs-native',
      "Node's TLS always seals tickets with AES-128-CBC and HMAC-SHA256, whatever ticket-cipher and ticket-hash say",
    );
  }
}
