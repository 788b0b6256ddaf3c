import { GLOBAL, directive } from '../../config/directive.js';
import { bytes, milliseconds, seconds } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import { integer, refine, text } from '../../config/shapes.js';
import type { Feature } from '../../feature-api/feature.js';
import type { EngineSettings } from '../../http/engine.js';
import { DEFAULT_WINDOW, MAX_31_BITS } from '../../http2/frames.js';

const idleTimeout = directive({
  name: 'http2-idle-timeout',
  levels: GLOBAL,
  shape: seconds,
  default: 10,
  help: 'Seconds that a connection may have no request, and that may pass between two pieces of a request body.',
});
export const shutdownTimeout = directive({
  name: 'http2-graceful-shutdown-timeout',
  levels: GLOBAL,
  shape: seconds,
  default: 0,
  help:
    'Seconds that an HTTP/2 connection has to finish its streams after the last GOAWAY of a deploy or shutdown. ' +
    'With 0, only drain-timeout limits it.',
});
const maxStreams = directive({
  name: 'http2-max-streams',
  levels: GLOBAL,
  shape: integer(1, 10_000),
  default: 100,
  origin: 'h2o-later',
  help: 'The most streams that a client may have open on one connection.',
});
const inputWindow = directive({
  name: 'http2-input-window-size',
  levels: GLOBAL,
  shape: bytes(DEFAULT_WINDOW, MAX_31_BITS),
  default: 4 * 1024 * 1024,
  origin: 'h2o-later',
  help: 'How many bytes an upload may run ahead of the handler that reads it.',
});
const wideStreams = directive({
  name: 'http2-max-concurrent-streaming-requests-per-connection',
  levels: GLOBAL,
  shape: integer(1, 10_000),
  default: 1,
  origin: 'h2o-later',
  help:
    'How many uploads on one connection get http2-input-window-size at once. The others go on with a window of 64 ' +
    'KiB.',
});
const maxRequests = directive({
  name: 'http2-max-concurrent-requests-per-connection',
  levels: GLOBAL,
  shape: integer(1),
  default: 100,
  help: 'The most requests of one connection that are handled at once. Its other streams wait their turn.',
});
const dosDelay = directive({
  name: 'http2-dos-delay',
  levels: GLOBAL,
  shape: milliseconds(0, 60_000),
  default: 100,
  origin: 'h2o-later',
  help: 'Milliseconds that new requests wait on a connection that has been resetting streams by the hundred.',
});
const minRtt = directive({
  name: 'http2-latency-optimization-min-rtt',
  levels: GLOBAL,
  shape: milliseconds(0),
  default: 50,
  help:
    'The round trip, in milliseconds, from which a connection leaves nothing unsent in the kernel and uses TLS ' +
    'records of one packet. Other connections leave at most 16 KiB unsent. It needs the Linux speed-ups.',
});
const maxCwnd = directive({
  name: 'http2-latency-optimization-max-cwnd',
  levels: GLOBAL,
  shape: bytes(0),
  default: 65535,
  help: 'The congestion window, in bytes, above which that optimisation stops.',
});
const maxAdditionalDelay = directive({
  name: 'http2-latency-optimization-max-additional-delay',
  levels: GLOBAL,
  shape: refine(text, 'a ratio, such as 0.1', (value) => (/^\d*\.?\d+$/.test(value) ? Number(value) : undefined)),
  default: 0.1,
  help: "That optimisation also stops while the worker's own delay is more than this share of the round trip.",
});

export const http2: Feature = {
  title: 'HTTP/2',
  directives: [
    idleTimeout,
    shutdownTimeout,
    maxStreams,
    maxRequests,
    dosDelay,
    inputWindow,
    wideStreams,
    minRtt,
    maxCwnd,
    maxAdditionalDelay,
  ],
};

export function planHttp2(global: Scope): EngineSettings['http2'] {
  return {
    idleTimeout: global.get(idleTimeout) * 1000,
    shutdownTimeout: global.get(shutdownTimeout) * 1000,
    maxStreams: global.get(maxStreams),
    maxRequests: global.get(maxRequests),
    dosDelay: global.get(dosDelay),
    pacing: {
      minRtt: global.get(minRtt),
      maxCwnd: global.get(maxCwnd),
      maxAdditionalDelay: global.get(maxAdditionalDelay),
    },
    inputWindow: global.get(inputWindow),
    wideStreams: global.get(wideStreams),
  };
}
