import { GLOBAL, directive } from '../config/directive.js';
import type { Feature } from '../config/feature.js';
import type { Scope } from '../config/scope.js';
import { choice, fieldValue, integer, seconds } from '../config/shapes.js';
import type { EngineSettings } from '../http/engine.js';
import { planHttp1 } from '../http1/directives.js';
import { planHttp2 } from '../http2/directives.js';
import { VERSION } from '../version.js';

const limitRequestBody = directive({
  name: 'limit-request-body',
  levels: GLOBAL,
  shape: integer(0),
  default: 1024 ** 3,
  help: 'The largest request body, in bytes. A larger one gets 413.',
});
const handshakeTimeout = directive({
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
const sendServerName = directive({
  name: 'send-server-name',
  levels: GLOBAL,
  shape: choice(['ON', 'OFF', 'preserve']),
  default: 'ON',
  help: 'Sends the Server header. With "preserve", a backend\'s own goes out in its place.',
});

export const requests: Feature = { title: 'Requests', directives: [limitRequestBody, handshakeTimeout, sendTimeout, serverName, sendServerName] };

export function planEngine(global: Scope): EngineSettings {
  return {
    serverName: global.get(sendServerName) === 'OFF' ? '' : (global.get(serverName) ?? `h2o/${VERSION}`),
    preserveServerName: global.get(sendServerName) === 'preserve',
    maxRequestBody: global.get(limitRequestBody),
    handshakeTimeout: global.get(handshakeTimeout) * 1000,
    sendTimeout: global.get(sendTimeout) * 1000,
    http1: planHttp1(global),
    http2: planHttp2(global),
  };
}
