// Cache-aware push: a cookie holds a fingerprint of the assets that the browser has been sent. While a connection
// lasts, it remembers them too, since the responses that set the cookie overlap.
import { hash } from 'node:crypto';
import { type ConnectionInfo, type Exchange, mimeOf } from '../http/exchange.js';
import type { Filter, HostName } from '../pipeline/route.js';
import { decodeSet, encodeSet } from './golomb.js';
import type { CasperSettings } from './settings.js';

interface Fingerprint {
  keys: Set<number>;
  /** The last cookie that was merged in. */
  merged: string;
  /** `keys` as a cookie, or null if they have changed since. */
  encoded: string | null;
}

const COOKIE = /(?:^|;)[ \t]*h2o_casper=([^; \t]{0,3000})(?:[; \t]|$)/;
/** A fuller set would match assets that the browser lacks, and outgrow a cookie, so it starts again. */
const MAX_KEYS = 1024;
/** Caches forget, and the cookie cannot know. */
const LIFETIME_SECONDS = 30 * 24 * 3600;
const fingerprints = new WeakMap<ConnectionInfo, Map<HostName, Fingerprint>>();

export function isCached(exchange: Exchange, target: string, settings: CasperSettings): boolean {
  return fingerprintOf(exchange, settings).keys.has(keyOf(target, settings));
}

/** Notes each tracked asset that is sent, pushed or asked for, and keeps the cookie up to date. */
export default function trackAssets(settings: CasperSettings): Filter {
  return (exchange, body) => {
    const stream = exchange.responder.streamInfo();
    if (stream === null) return body;
    const fingerprint = fingerprintOf(exchange, settings);
    const { status } = exchange;
    const sent = exchange.clientMethod === 'GET' && (status === 200 || (status === 304 && !stream.pushed));
    if (sent && (settings.trackAll || mimeOf(exchange).highestPriority)) add(fingerprint, keyOf(exchange.clientTarget, settings));
    fingerprint.encoded ??= encodeSet(fingerprint.keys, settings.capacityBits);
    if (!stream.pushed && fingerprint.encoded !== '' && fingerprint.encoded !== cookieOf(exchange)) {
      const secure = exchange.connection.scheme === 'https' ? '; Secure' : '';
      exchange.responseHeaders.addChecked('set-cookie', `h2o_casper=${fingerprint.encoded}; Path=/; Max-Age=${LIFETIME_SECONDS}${secure}`);
    }
    return body;
  };
}

function fingerprintOf(exchange: Exchange, { capacityBits }: CasperSettings): Fingerprint {
  const { connection, route: { host } } = exchange;
  let byHost = fingerprints.get(connection);
  if (byHost === undefined) fingerprints.set(connection, (byHost = new Map()));
  let fingerprint = byHost.get(host);
  if (fingerprint === undefined) byHost.set(host, (fingerprint = { keys: new Set(), merged: '', encoded: '' }));
  const cookie = cookieOf(exchange);
  if (cookie !== fingerprint.merged) for (const key of decodeSet(cookie, capacityBits) ?? []) add(fingerprint, key);
  fingerprint.merged = cookie;
  return fingerprint;
}

function add(fingerprint: Fingerprint, key: number): void {
  if (fingerprint.keys.has(key)) return;
  if (fingerprint.keys.size >= MAX_KEYS) fingerprint.keys.clear();
  fingerprint.keys.add(key);
  fingerprint.encoded = null;
}

function cookieOf({ headers }: Exchange): string {
  return COOKIE.exec(headers.get('cookie') ?? '')?.[1] ?? '';
}

function keyOf(target: string, { capacityBits }: CasperSettings): number {
  return hash('sha1', Buffer.from(target, 'latin1'), 'buffer').readUInt32LE() & (2 ** capacityBits - 1);
}
