import { GLOBAL, directive } from '../../config/directive.js';
import { seconds } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import { flag } from '../../config/shapes.js';
import type { Feature } from '../../feature-api/feature.js';
import type { EngineSettings } from '../../http/engine.js';

const requestTimeout = directive({
  name: 'http1-request-timeout',
  levels: GLOBAL,
  shape: seconds,
  default: 10,
  help: 'Seconds that a new or idle connection has to bring a whole request head.',
});
const ioTimeout = directive({
  name: 'http1-request-io-timeout',
  levels: GLOBAL,
  shape: seconds,
  origin: 'h2o-later',
  help: 'Seconds that may pass between two pieces of a request body; http1-request-timeout unless set.',
});
const upgradeToHttp2 = directive({
  name: 'http1-upgrade-to-http2',
  levels: GLOBAL,
  shape: flag,
  default: true,
  help: 'Lets a plain HTTP/1.1 connection switch to HTTP/2 by "Upgrade: h2c".',
});
const goingAway = directive({
  name: 'going-away',
  levels: GLOBAL,
  shape: flag,
  default: false,
  origin: 'h2o-ts',
  help:
    'Sends "599 Going Away" before closing an idle HTTP/1 connection, so that the client can safely resend a ' +
    "request that crossed the close. It is for servers behind h2o's proxy or client: browsers do not know that " +
    'status. A listen entry can set it for itself.',
});

export const http1: Feature = { title: 'HTTP/1', directives: [requestTimeout, ioTimeout, upgradeToHttp2, goingAway] };

export function planHttp1(global: Scope): EngineSettings['http1'] {
  return {
    requestTimeout: global.get(requestTimeout) * 1000,
    bodyTimeout: (global.get(ioTimeout) ?? global.get(requestTimeout)) * 1000,
    upgradeToHttp2: global.get(upgradeToHttp2),
    goingAway: global.get(goingAway),
  };
}
