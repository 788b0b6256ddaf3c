import { listOf } from '../../config/collection-shapes.js';
import { EVERY_LEVEL, GLOBAL, directive } from '../../config/directive.js';
import { milliseconds } from '../../config/quantities.js';
import { anything, flag, scalar } from '../../config/shapes.js';
import { ignored, refused } from '../../config/unsupported.js';
import { type Feature, step } from '../../feature-api/feature.js';
import { planClient } from '../../forwarding/client-directives.js';
import type openTunnel from './open-tunnel.js';
import { parseRule } from './rules.js';

const NO_UDP = 'only TCP is tunnelled';

const connect = directive({
  name: 'proxy.connect',
  levels: ['path'],
  shape: listOf(scalar('a rule such as "+*:443", "-10.0.0.0/8" or "+[::1]:80-90"', { type: 'string' }, parseRule)),
  origin: 'h2o-later',
  help:
    'Makes the path "/" a forward proxy for CONNECT. Each rule is + or -, then * or an address with an optional ' +
    '/LENGTH, and then an optional :PORT or :FIRST-LAST. The first rule that matches a resolved address decides, and ' +
    'an address that matches none is refused.',
});
const emitStatus = directive({
  name: 'proxy.connect.emit-proxy-status',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-later',
  help: 'Adds a Proxy-Status header (RFC 9209) to the answers of proxy.connect, with the address or the failure.',
});
const oldEmitStatus = directive({
  ...emitStatus,
  name: 'proxy.connect.proxy-status',
  help: 'An earlier name of proxy.connect.emit-proxy-status.',
});
const identity = directive({
  name: 'proxy.proxy-status.identity',
  levels: EVERY_LEVEL,
  shape: scalar('a name in printable ASCII', { type: 'string' }, (name) => (/^[ -~]+$/.test(name) ? name : undefined)),
  default: 'h2o',
  origin: 'h2o-later',
  help: "The server's name in Proxy-Status.",
});
const globalIdentity = directive({
  ...identity,
  name: 'proxy-status.identity',
  levels: GLOBAL,
  help: 'Another name of proxy.proxy-status.identity.',
});
const headStart = directive({
  name: 'proxy.happy-eyeballs.connection-attempt-delay',
  levels: EVERY_LEVEL,
  shape: milliseconds(0),
  default: 250,
  origin: 'h2o-later',
  help: "The milliseconds for which proxy.connect tries one of a name's addresses before it tries the next as well.",
});

export const forwardProxy: Feature = {
  title: 'Forward proxy',
  directives: [
    connect,
    emitStatus,
    oldEmitStatus,
    identity,
    globalIdentity,
    headStart,
    ignored(
      'proxy.happy-eyeballs.name-resolution-delay',
      EVERY_LEVEL,
      milliseconds(0),
      'one look-up gives both families',
    ),
    refused('proxy.connect-udp', ['path'], anything, NO_UDP),
    ignored('proxy.connect.masque-draft-03', EVERY_LEVEL, flag, NO_UDP, false),
  ],
  steps(scope, planner) {
    const entry = scope.own(connect).at(-1);
    if (entry === undefined) return [];
    if (scope.key !== '/' && scope.key !== '')
      planner.error(entry.at, 'wrong-level', 'a CONNECT names no path, so proxy.connect belongs under "/"');
    const { connectTimeout, ioTimeout } = planClient(scope, planner);
    const name = scope.inherited(identity, globalIdentity).at(-1)?.value ?? identity.default;
    const options = {
      rules: entry.value,
      connectTimeout,
      idleTimeout: ioTimeout,
      headStart: scope.get(headStart),
      identity: scope.inherited(emitStatus, oldEmitStatus).at(-1)?.value ? asItem(name) : null,
    };
    const marks = { note: 'takes CONNECT alone', opensTunnels: true };
    return [step<typeof openTunnel>('handler', entry, new URL('./open-tunnel.js', import.meta.url), options, marks)];
  },
};

/** A token if it can be one, and otherwise a string (RFC 9651 section 3.3). */
function asItem(name: string): string {
  return /^[a-z*][\w!#$%&'*+.^`|~:/-]*$/i.test(name) ? name : JSON.stringify(name);
}
