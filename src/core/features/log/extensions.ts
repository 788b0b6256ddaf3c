// The %{NAME}x specifiers.
import { randomUUID } from 'node:crypto';
import type { TlsInfo } from '../../http/connection-info.js';
import type { Exchange } from '../../http/exchange.js';
import type { Fields } from '../../http/fields.js';
import type { StreamInfo } from '../../http/responder.js';
import type { UpstreamInfo } from '../../http/upstream.js';
import type { Kind, Specifier, Value } from './specifiers.js';

type Row = [name: string, kind: Kind, read: (exchange: Exchange) => Value];

const duration = ({ progress }: Exchange): number | null => between(progress.beganAt, progress.closedAt);

/** In whole microseconds; null for a phase that has not ended. */
export const PHASES = {
  'connect-time': ({ connection, progress }: Exchange) => between(connection.acceptedAt, progress.beganAt),
  'request-header-time': ({ progress }: Exchange) => between(progress.beganAt, progress.headReadAt),
  'request-body-time': ({ progress }: Exchange) => between(progress.headReadAt, progress.bodyReadAt),
  'request-total-time': ({ progress }: Exchange) => between(progress.beganAt, progress.bodyReadAt),
  // A handler may answer before the body has come.
  'process-time': ({ progress }: Exchange) =>
    between(progress.bodyReadAt || progress.respondedAt, progress.respondedAt),
  'response-time': ({ progress }: Exchange) => between(progress.respondedAt, progress.closedAt),
  'duration': duration,
};

const ROWS: Row[] = [
  ...Object.entries(PHASES).map(([name, read]): Row => [name, 'seconds', read]),
  ['total-time', 'seconds', duration],
  ['request-header-bytes', 'integer', ({ received }) => received.headBytes],
  ['request-header-text-bytes', 'integer', ({ received }) => received.headTextBytes],
  ['request-header-count', 'integer', ({ received }) => received.fieldCount],
  ['request-body-bytes', 'integer', ({ received }) => received.bodyBytes],
  ['response-header-bytes', 'integer', ({ progress }) => progress.headBytesSent],
  ['response-header-text-bytes', 'integer', ({ response }) => textLengthOf(response.headers)],
  ['response-header-count', 'integer', ({ response }) => response.headers.count],
  ['connection-id', 'integer', ({ connection }) => connection.id],
  ['request-id', 'word', requestId],
  ...tlsRows('ssl', ({ connection }) => connection.tls()),
  ['ssl.session-id', 'word', ({ connection }) => urlSafe(connection.tls()?.sessionId ?? '') || null],
  ['http1.request-index', 'integer', ({ responder }) => responder.requests],
  ['ssl.server-name', 'text', ({ connection }) => connection.tls()?.serverName || null],
  streamRow('stream-id', 'integer', ({ id }) => id),
  streamRow(
    'priority.received',
    'word',
    ({ priority }) => `${Number(priority.exclusive)}:${priority.parent}:${priority.weight}`,
  ),
  streamRow('priority.received.exclusive', 'integer', ({ priority }) => Number(priority.exclusive)),
  streamRow('priority.received.parent', 'integer', ({ priority }) => priority.parent),
  streamRow('priority.received.weight', 'integer', ({ priority }) => priority.weight),
  streamRow('priority.actual', 'word', ({ node }) => node?.parent && `${node.parent.id}:${node.weight}`),
  streamRow('priority.actual.parent', 'integer', ({ node }) => node?.parent?.id),
  streamRow('priority.actual.weight', 'integer', ({ node }) => node?.weight),
  ['http3.stream-id', 'integer', ({ responder }) => responder.quicInfo?.().streamId],
  ['http3.quic-version', 'integer', ({ responder }) => responder.quicInfo?.().version],
  ['http3.quic-stats', 'word', ({ responder }) => responder.quicInfo?.().statistics],
  upstreamRow('idle-time', 'seconds', ({ startedAt }, { progress }) =>
    between(progress.bodyReadAt || startedAt, startedAt),
  ),
  upstreamRow('connect-time', 'seconds', ({ startedAt, connectedAt }) => between(startedAt, connectedAt)),
  upstreamRow('request-time', 'seconds', ({ connectedAt, sentAt }) => between(connectedAt, sentAt)),
  upstreamRow('process-time', 'seconds', ({ sentAt, firstByteAt }) => between(sentAt || firstByteAt, firstByteAt)),
  upstreamRow('response-time', 'seconds', ({ firstByteAt, endedAt }) => between(firstByteAt, endedAt)),
  upstreamRow('total-time', 'seconds', ({ connectedAt, endedAt }) => between(connectedAt, endedAt)),
  upstreamRow('request-bytes', 'integer', (upstream) => upstream.requestHeadBytes + upstream.requestBodyBytes),
  upstreamRow('request-bytes-header', 'integer', (upstream) => upstream.requestHeadBytes),
  upstreamRow('request-bytes-body', 'integer', (upstream) => upstream.requestBodyBytes),
  upstreamRow('response-bytes', 'integer', (upstream) => upstream.responseHeadBytes + upstream.responseBodyBytes),
  upstreamRow('response-bytes-header', 'integer', (upstream) => upstream.responseHeadBytes),
  upstreamRow('response-bytes-body', 'integer', (upstream) => upstream.responseBodyBytes),
  upstreamRow('server', 'word', (upstream) => upstream.server),
  ...tlsRows('proxy.ssl', ({ progress }) => progress.upstream?.tls),
  ['cache.status', 'word', ({ progress }) => progress.cacheResult],
  ['error', 'text', ({ progress }) => progress.errors?.join(' ') ?? ''],
];

export const EXTENSIONS: ReadonlyMap<string, Specifier> = new Map(
  ROWS.map(([name, kind, read]) => [name, { name, kind, read }]),
);

/**
 * Gives the microseconds between two moments. Each moment is rounded first, so that the phases of a request add up to
 * its total.
 */
function between(from: number, until: number): number | null {
  return from === 0 || until === 0 ? null : Math.max(0, Math.floor(until * 1000) - Math.floor(from * 1000));
}

function textLengthOf(fields: Fields): number {
  let length = 0;
  fields.forEach((name, value) => (length += name.length + value.length));
  return length;
}

const requestIds = new WeakMap<Exchange, string>();

/** It is made when it is first asked for, so that a header and the log have the same one. */
function requestId(exchange: Exchange): string {
  let id = requestIds.get(exchange);
  if (id === undefined) requestIds.set(exchange, (id = randomUUID()));
  return id;
}

function tlsRows(prefix: string, tls: (exchange: Exchange) => TlsInfo | null | undefined): Row[] {
  return [
    [`${prefix}.protocol-version`, 'word', (exchange) => tls(exchange)?.version],
    [`${prefix}.session-reused`, 'integer', (exchange) => (tls(exchange) ? Number(tls(exchange)?.resumed) : null)],
    [`${prefix}.cipher`, 'word', (exchange) => tls(exchange)?.cipher],
    [`${prefix}.cipher-bits`, 'integer', (exchange) => tls(exchange)?.cipherBits],
  ];
}

function streamRow(name: string, kind: Kind, read: (stream: StreamInfo) => Value): Row {
  return [
    `http2.${name}`,
    kind,
    ({ responder }): Value => {
      const stream = responder.streamInfo();
      return stream === null ? null : read(stream);
    },
  ];
}

function upstreamRow(name: string, kind: Kind, read: (upstream: UpstreamInfo, exchange: Exchange) => Value): Row {
  return [
    `proxy.${name}`,
    kind,
    (exchange): Value => (exchange.progress.upstream === null ? null : read(exchange.progress.upstream, exchange)),
  ];
}

/** H2O writes base64url, without padding. */
function urlSafe(base64: string): string {
  return base64.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}
