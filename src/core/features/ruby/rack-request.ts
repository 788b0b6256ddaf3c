// A request as the texts that h2o/rack.rb builds Rack's env from.
import type { Exchange } from '../../http/exchange.js';
import { spellTarget } from '../../http/path-spelling.js';
import { decodePercent } from '../../http/url.js';
import { serverNameOf } from '../../pipeline/server-name.js';
import {
  clientOf,
  hasInput,
  headerValue,
  mountOf,
  remainingDelegations,
  remainingReprocesses,
  servedPath,
  variableOf,
} from './request-facts.js';

export interface RackRequest {
  count: number;
  /** The texts, each ended by a NUL. The engines let no NUL into any of them. */
  texts: string;
}

const FIXED_TEXTS = 19;

export function describeRequest(exchange: Exchange, hasTrustedProxies: boolean): RackRequest {
  const { request, connection } = exchange;
  const { method, env, headers } = request;
  const local = connection.local();
  const peer = connection.remote();
  const mount = mountOf(exchange);
  const length = hasInput(exchange) ? request.bodyLength : '';
  let count = FIXED_TEXTS;
  let texts =
    `${method}\0${mount}\0${pathInfo(exchange, mount)}\0${request.query.slice(1)}\0${serverNameOf(exchange)}\0` +
    `${exchange.received.protocol}\0${local.address}\0${local.port || ''}\0${request.authority}\0` +
    `${exchange.clientAddress()}\0${peer.port || ''}\0${request.scheme}\0${spellTarget(request.target)}\0` +
    `${length}\0${servedPath(exchange)}\0${clientOf(exchange, hasTrustedProxies)}\0${peer.address}\0` +
    `${remainingDelegations(exchange)}\0${remainingReprocesses(exchange)}\0`;
  if (env !== null) {
    for (const [name, value] of env) texts += `${name.replaceAll('\0', ' ')}\0${value.replaceAll('\0', ' ')}\0`;
    count += 2 * env.size;
  }
  const names = headers.names().map(variableOf);
  for (let i = 0; i < names.length; i++) {
    const name = names[i];
    if (name === 'CONTENT_LENGTH' || name === 'HTTP_HOST' || names.indexOf(name) < i) continue;
    texts += `${name}\0${names.includes(name, i + 1) ? headerValue(headers, name) : headers.valueAt(i)}\0`;
    count += 2;
  }
  return { count, texts };
}

/** As in H2O: the raw path, from where the segments that make up the mount end. */
export function pathInfo(exchange: Exchange, mount: string): string {
  const { target, query, path } = exchange.request;
  const raw = query === '' ? target : target.slice(0, -query.length);
  if (mount === '' || raw === path) return raw.slice(mount.length);
  const ends: number[] = [];
  for (const { 1: written, index } of raw.matchAll(/(.*?)(?:\/|%2f|$)/gis)) {
    const segment = decodePercent(written);
    if (segment === '..') ends.pop();
    else if (segment !== '' && segment !== '.') ends.push(index + written.length);
  }
  return raw.slice(ends[mount.split('/').length - 2]).replace(/^%2f/i, '/');
}
