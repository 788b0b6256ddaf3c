import { GLOBAL, directive } from '../../config/directive.js';
import { bytes, seconds } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import { fieldValue, integer, orWord } from '../../config/shapes.js';
import type { Feature } from '../../feature-api/feature.js';
import type { SoftLimit } from '../../feature-api/plan.js';
import { sendServerName } from '../../feature-api/server-name-directive.js';
import { everyPath } from '../../features/hosts/directives.js';
import { tunnel, websocket } from '../../forwarding/directives.js';
import type { EngineSettings } from '../../http/engine.js';
import { VERSION } from '../../system/version.js';
import { planHttp1 } from './http1.js';
import { planHttp2 } from './http2.js';

const limitRequestBody = directive({
  name: 'limit-request-body',
  levels: GLOBAL,
  shape: orWord(bytes(0), '-1', Number.MAX_SAFE_INTEGER),
  default: 1024 ** 3,
  help: 'The largest request body, in bytes; -1 for no limit. A larger one gets 413.',
});
export const handshakeTimeout = directive({
  name: 'handshake-timeout',
  levels: GLOBAL,
  shape: seconds,
  default: 10,
  help: 'Seconds that a connection has to finish its TLS handshake.',
});
const sendTimeout = directive({
  name: 'send-timeout',
  levels: GLOBAL,
  shape: seconds,
  default: 60,
  origin: 'h2o-ts',
  help: 'Seconds that a client may take nothing of a waiting response before it is dropped.',
});
const serverName = directive({
  name: 'server-name',
  levels: GLOBAL,
  shape: fieldValue,
  help: 'The Server header; h2o/VERSION unless set.',
});
const softLimit = directive({
  name: 'soft-connection-limit',
  levels: GLOBAL,
  shape: integer(0),
  origin: 'h2o-later',
  help:
    'Above this many connections, divided evenly among the workers, those that have been idle longest are closed. ' +
    'It is looked at once a second.',
});
const softLimitAge = directive({
  name: 'soft-connection-limit.min-age',
  levels: GLOBAL,
  shape: seconds,
  default: 30,
  origin: 'h2o-later',
  help: 'Seconds that a connection must have been idle before soft-connection-limit closes it.',
});

export const requests: Feature = {
  title: 'Requests',
  directives: [limitRequestBody, handshakeTimeout, sendTimeout, serverName, sendServerName, softLimit, softLimitAge],
};

export function planSoftLimit(global: Scope): SoftLimit | null {
  const connections = global.get(softLimit);
  return connections === undefined ? null : { connections, minIdle: global.get(softLimitAge) * 1000 };
}

export function planEngine(global: Scope): EngineSettings {
  return {
    serverName: global.get(sendServerName) === 'OFF' ? '' : (global.get(serverName) ?? `h2o/${VERSION}`),
    preserveServerName: global.get(sendServerName) === 'preserve',
    maxRequestBody: global.get(limitRequestBody),
    handshakeTimeout: global.get(handshakeTimeout) * 1000,
    sendTimeout: global.get(sendTimeout) * 1000,
    extendedConnect: everyPath(global).some((path) => path.get(websocket) || path.get(tunnel)),
    http1: planHttp1(global),
    http2: planHttp2(global),
  };
}
