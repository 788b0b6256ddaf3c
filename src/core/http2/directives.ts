import { GLOBAL, directive } from '../config/directive.js';
import type { Feature } from '../config/feature.js';
import type { Scope } from '../config/scope.js';
import { integer, seconds } from '../config/shapes.js';
import type { EngineSettings } from '../http/engine.js';
import { DEFAULT_WINDOW, MAX_31_BITS } from './frames.js';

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
  help: 'Seconds that an HTTP/2 connection has to finish its streams after the last GOAWAY of a deploy or shutdown. With 0, only drain-timeout limits it.',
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
  shape: integer(DEFAULT_WINDOW, MAX_31_BITS),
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
  help: 'How many uploads on one connection get http2-input-window-size at once. The others go on with a window of 64 KiB.',
});

export const http2: Feature = { title: 'HTTP/2', directives: [idleTimeout, shutdownTimeout, maxStreams, inputWindow, wideStreams] };

export function planHttp2(global: Scope): EngineSettings['http2'] {
  return {
    idleTimeout: global.get(idleTimeout) * 1000,
    shutdownTimeout: global.get(shutdownTimeout) * 1000,
    maxStreams: global.get(maxStreams),
    inputWindow: global.get(inputWindow),
    wideStreams: global.get(wideStreams),
  };
}
