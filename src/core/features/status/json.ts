// H2O's status JSON, with sections of our own after its four.
import { type Plan, allListeners } from '../../feature-api/plan.js';
import { VERSION } from '../../system/version.js';
import { formatTime, splitLayout } from '../log/time-layout.js';
import { type ServerSnapshot, TIMED_PHASES } from './snapshot.js';

/** H2O lists these even at zero. */
const USUAL_ERRORS = [400, 403, 404, 405, 416, 417, 500, 502, 503];
/** By code, from 1 (RFC 9113 section 7). */
const HTTP2_ERRORS = [
  'protocol',
  'internal',
  'flow-control',
  'settings-timeout',
  'stream-closed',
  'frame-size',
  'refused-stream',
  'cancel',
  'compression',
  'connect',
  'enhance-your-calm',
  'inadequate-security',
];
/** By code: from 0x101 (RFC 9114 section 8.1), and from 0x200 (RFC 9204 section 6). */
const HTTP3_ERRORS = [
  ...[
    'general-protocol',
    'internal',
    'stream-creation',
    'closed-critical-stream',
    'frame-unexpected',
    'frame',
    'excessive-load',
    'id',
    'settings',
    'missing-settings',
    'request-rejected',
    'request-cancelled',
    'request-incomplete',
    'message',
  ].map((name, index) => [name, 0x101 + index] as const),
  ...['qpack-decompression', 'qpack-encoder-stream', 'qpack-decoder-stream'].map(
    (name, index) => [name, 0x200 + index] as const,
  ),
];
const H2O_PERCENTILES = [0, 25, 50, 75, 99];
const TIME = splitLayout('%d/%b/%Y:%H:%M:%S %z');

/** `show` names the sections that are wanted; null is all. */
export function renderJson(snapshot: ServerSnapshot, plan: Plan, show: string[] | null): string {
  const sections: Record<string, () => object> = {
    main: () => main(snapshot, plan),
    requests: () => ({ requests: snapshot.requests }),
    events: () => ({
      ...prefixed('status-errors', statusErrors(snapshot)),
      ...prefixed('http2-errors', http2Errors(snapshot)),
      ...prefixed('http2', http2Closes(snapshot)),
      ...prefixed('http3-errors', http3Errors(snapshot)),
      'connections.active': snapshot.activities.active,
      'connections.idle': snapshot.activities.idle,
      'connections.shutdown': snapshot.activities.closing,
    }),
    durations: () =>
      Object.fromEntries(
        Object.keys(TIMED_PHASES).flatMap((phase) =>
          H2O_PERCENTILES.map((percentile) => [
            `${phase}-${percentile}`,
            snapshot.durations[phase]?.percentiles[percentile] ?? 0,
          ]),
        ),
      ),
    traffic: () => ({
      'workers-reporting': snapshot.workers,
      'workers-memory': snapshot.memory,
      'requests-in-flight': snapshot.inFlight,
      'requests-timed': snapshot.durations.duration?.count ?? null,
      'responses': snapshot.responses,
      'bytes-sent': snapshot.bytes,
      'max-connections-reached': snapshot.events['max-connections-reached'] ?? 0,
      'soft-limit-closes': snapshot.events['soft-limit-closes'] ?? 0,
    }),
    ...Object.fromEntries(
      Object.entries(snapshot.reports).map(([name, rows]) => [name, (): object => ({ [name]: rows })]),
    ),
  };
  // H2O's manual calls the events "errors".
  const shown = Object.entries(sections).filter(
    ([name]) => show === null || show.includes(name) || (name === 'events' && show.includes('errors')),
  );
  return `${JSON.stringify(Object.assign({}, ...shown.map(([, section]) => section())), null, 1)}\n`;
}

/** The errors that the server made itself, by status. */
export function statusErrors({ events }: ServerSnapshot): Record<string, number> {
  const counted = Object.entries(events)
    .filter(([name]) => name.startsWith('status-errors.'))
    .map(([name, count]) => [name.split('.')[1], count]);
  return Object.fromEntries([...USUAL_ERRORS.map((status) => [status, 0]), ...counted]) as Record<string, number>;
}

export function http2Errors({ events }: ServerSnapshot): Record<string, number> {
  return Object.fromEntries(HTTP2_ERRORS.map((name, index) => [name, events[`http2-errors.${index + 1}`] ?? 0]));
}

/** Only the errors that have happened are listed, so a server without HTTP/3 shows none. */
export function http3Errors({ events }: ServerSnapshot): Record<string, number> {
  const counts = HTTP3_ERRORS.map(([name, code]) => [name, events[`http3-errors.${code}`] ?? 0] as const);
  return Object.fromEntries(counts.filter(([, count]) => count > 0));
}

export function http2Closes({ events }: ServerSnapshot): Record<string, number> {
  return Object.fromEntries(['read-closed', 'write-closed'].map((name) => [name, events[`http2.${name}`] ?? 0]));
}

function main({ startedAt, connections, accepted }: ServerSnapshot, plan: Plan): object {
  const now = Date.now();
  return {
    'server-version': VERSION,
    'openssl-version': `OpenSSL ${process.versions.openssl}`,
    'current-time': formatTime(TIME, new Date(now)),
    'restart-time': formatTime(TIME, new Date(startedAt)),
    'uptime': Math.max(0, Math.floor((now - startedAt) / 1000)),
    'generation': Number(process.env.SERVER_STARTER_GENERATION) || null,
    'connections': connections,
    'max-connections': plan.process.maxConnections,
    'listeners': allListeners(plan).length,
    'worker-threads': plan.process.workers,
    'num-sessions': accepted,
  };
}

function prefixed(prefix: string, counts: Record<string, number>): Record<string, number> {
  return Object.fromEntries(Object.entries(counts).map(([name, count]) => [`${prefix}.${name}`, count]));
}
