import { GLOBAL, directive } from '../../config/directive.js';
import { bytes, seconds } from '../../config/quantities.js';
import { anything, flag, integer, text } from '../../config/shapes.js';
import { ignored } from '../../config/unsupported.js';
import { type Feature, step } from '../../feature-api/feature.js';
import type advertise from '../../features/alt-svc/advertise.js';

export const twins = directive({
  name: 'http3',
  levels: GLOBAL,
  shape: flag,
  default: false,
  origin: 'h2o-ts',
  help:
    'Gives every listener for TLS over TCP a QUIC twin on the same UDP port, and names it in an Alt-Svc header. It ' +
    'needs the Linux speed-ups.',
});
export const idleTimeout = directive({
  name: 'http3-idle-timeout',
  levels: GLOBAL,
  shape: seconds,
  default: 30,
  origin: 'h2o-later',
  help: 'Seconds that an HTTP/3 connection may have no request, and that its client may be silent.',
});
export const shutdownTimeout = directive({
  name: 'http3-graceful-shutdown-timeout',
  levels: GLOBAL,
  shape: seconds,
  default: 0,
  origin: 'h2o-later',
  help:
    'Seconds that an HTTP/3 connection has to finish its requests after the last GOAWAY of a deploy or shutdown. ' +
    'With 0, only drain-timeout limits it.',
});
export const inputWindow = directive({
  name: 'http3-input-window-size',
  levels: GLOBAL,
  shape: bytes(1, 2 ** 31 - 1),
  default: 16 * 1024 * 1024,
  origin: 'h2o-later',
  help: 'How many bytes an upload may run ahead of the handler that reads it. It is never less than 64 KiB.',
});
export const wideStreams = directive({
  name: 'http3-max-concurrent-streaming-requests-per-connection',
  levels: GLOBAL,
  shape: integer(1, 10_000),
  default: 1,
  origin: 'h2o-later',
  help:
    'How many uploads on one connection get http3-input-window-size at once. The others go on with a window of 64 ' +
    'KiB.',
});
export const delayAcks = directive({
  name: 'http3-allow-delayed-ack',
  levels: GLOBAL,
  shape: flag,
  default: true,
  origin: 'h2o-later',
  help: 'Lets an acknowledgement wait up to 25 ms for a second packet, or for data to travel with.',
});
export const gso = directive({
  name: 'http3-gso',
  levels: GLOBAL,
  shape: flag,
  default: true,
  origin: 'h2o-later',
  help: 'Hands the kernel many packets as one, where it can cut them apart.',
});
export const maxConnections = directive({
  name: 'max-quic-connections',
  levels: GLOBAL,
  shape: integer(0),
  origin: 'h2o-later',
  help:
    'The most QUIC connections served at once, divided evenly among the workers that take them. They also count ' +
    'toward max-connections. Further ones are refused, and browsers then use TCP.',
});
export const quicWorkers = directive({
  name: 'num-quic-threads',
  levels: GLOBAL,
  shape: integer(0),
  origin: 'h2o-later',
  help: 'Only this many of the workers, the first ones, take QUIC connections. All do unless it is set, or with 0.',
});

export const http3: Feature = {
  title: 'HTTP/3',
  directives: [
    twins,
    idleTimeout,
    shutdownTimeout,
    inputWindow,
    wideStreams,
    delayAcks,
    gso,
    maxConnections,
    quicWorkers,
    ignored('http3-ack-frequency', GLOBAL, text, 'clients are not asked to acknowledge less often'),
    ignored('quic-nodes', GLOBAL, anything, 'packets are not forwarded to other machines'),
  ],
  steps(scope) {
    const entry = scope.find(twins);
    if (!entry?.value) return [];
    const module = new URL('../../features/alt-svc/advertise.js', import.meta.url);
    return [step<typeof advertise>('filter', entry, module, null, { note: 'Alt-Svc' })];
  },
};
