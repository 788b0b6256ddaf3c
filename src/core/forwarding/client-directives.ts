// The directives that tune connections to backends.
import { type ClientSettings, DEFAULT_SETTINGS, type TlsSettings } from '../client/settings.js';
import { oneOrMany, record } from '../config/collection-shapes.js';
import { type Directive, EVERY_LEVEL, directive } from '../config/directive.js';
import { bytes, milliseconds, wholeSeconds } from '../config/quantities.js';
import type { Scope } from '../config/scope.js';
import { type Located, byKind, filePath, flag, integer, located, refine, scalar } from '../config/shapes.js';
import { readAuthorities } from '../feature-api/certificate-files.js';
import type { Planner } from '../feature-api/feature.js';

const MAX_READ_AHEAD = 32 * 1024 * 1024;

export const ioTimeout = directive({
  name: 'proxy.timeout.io',
  levels: EVERY_LEVEL,
  shape: milliseconds(0),
  default: DEFAULT_SETTINGS.ioTimeout,
  help: 'How long a backend may send or take nothing, in milliseconds. Waiting for the client does not count.',
});
const connectTimeout = directive({
  name: 'proxy.timeout.connect',
  levels: EVERY_LEVEL,
  shape: milliseconds(0),
  origin: 'h2o-later',
  help:
    'The milliseconds that one backend has for its name, the connection and the TLS handshake. It defaults to ' +
    'proxy.timeout.io.',
});
const firstByteTimeout = directive({
  name: 'proxy.timeout.first_byte',
  levels: EVERY_LEVEL,
  shape: milliseconds(0),
  origin: 'h2o-later',
  help: 'The milliseconds from the end of a request to the start of its response. It defaults to proxy.timeout.io.',
});
const keepAliveTimeout = directive({
  name: 'proxy.timeout.keepalive',
  levels: EVERY_LEVEL,
  shape: milliseconds(0),
  default: DEFAULT_SETTINGS.keepAliveTimeout,
  help:
    "How long an idle connection to a backend is kept, in milliseconds; 0 keeps none. Set it below the backend's " +
    'own timeout.',
});
const goingAwayRetries = directive({
  name: 'proxy.going-away-retries',
  levels: EVERY_LEVEL,
  shape: integer(0, 100),
  default: DEFAULT_SETTINGS.goingAwayRetries,
  origin: 'h2o-ts',
  help:
    'How often a request of any method is sent again, on a new connection, after "599 Going Away". After that the ' +
    'client gets 503.',
});
const expect = directive({
  name: 'proxy.expect',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-later',
  help:
    'Sends "Expect: 100-continue", and holds a request body back until the backend asks for it or a second has ' +
    'passed.',
});
const requestBuffering = directive({
  name: 'proxy.request-buffering',
  levels: EVERY_LEVEL,
  shape: flag,
  default: false,
  origin: 'h2o-ts',
  help:
    'Stores a whole request body before the backend is asked, and sends it with a Content-Length, as H2O 2.2.5 does. ' +
    'A backend that reads no chunked body, such as many WSGI applications, needs it.',
});
const maxBufferSize = directive({
  name: 'proxy.max-buffer-size',
  levels: EVERY_LEVEL,
  shape: bytes(0),
  default: DEFAULT_SETTINGS.readAhead,
  origin: 'h2o-later',
  help:
    'The bytes of a response that may wait in memory for a slow client before reading from the backend stops. At ' +
    'most 32 MiB are used.',
});
const verifyPeer = directive({
  name: 'proxy.ssl.verify-peer',
  levels: EVERY_LEVEL,
  shape: flag,
  default: true,
  help: "Checks an https backend's certificate, and that it is for the host in the backend's URL.",
});
const caFile = directive({
  name: 'proxy.ssl.cafile',
  levels: EVERY_LEVEL,
  shape: located(filePath),
  help: 'A PEM file of the certificates to trust for https backends, in place of those that Node trusts.',
});
/** A pin may have two slashes after `sha256`, as curl writes it. */
const PIN = /^sha256\/\/?([A-Za-z0-9+/]{43}=)$/;
const pin = scalar(
  'sha256/ and the Base64 of a SHA-256 digest',
  { type: 'string', pattern: PIN.source },
  (value) => PIN.exec(value)?.[1],
);
export const pins = directive({
  name: 'proxy.ssl.pin',
  levels: EVERY_LEVEL,
  shape: refine(oneOrMany(pin), 'one pin or more', (list) => (list.length > 0 ? list : undefined)),
  origin: 'h2o-ts',
  help:
    "Public keys, each as sha256/BASE64, of which one must be in an https backend's certificate chain. " +
    "With proxy.ssl.verify-peer OFF, it must be the backend's own key.",
});
const sessionCache = directive({
  name: 'proxy.ssl.session-cache',
  levels: EVERY_LEVEL,
  shape: byKind<boolean | { lifetime: number; capacity: number }>({
    scalar: flag,
    mapping: record({ lifetime: wholeSeconds(1), capacity: integer(1) }, {}),
  }),
  default: true,
  help:
    'Resumes TLS sessions with backends. A mapping gives the lifetime of a session in seconds, and the capacity in ' +
    'sessions. ON is 86400 and 4096.',
});

export const clientDirectives: readonly Directive[] = [
  ioTimeout,
  connectTimeout,
  firstByteTimeout,
  keepAliveTimeout,
  goingAwayRetries,
  expect,
  requestBuffering,
  maxBufferSize,
  verifyPeer,
  caFile,
  pins,
  sessionCache,
];

/** The settings of a client that works for this scope. */
export function planClient(scope: Scope, planner: Planner): ClientSettings {
  const io = scope.get(ioTimeout);
  return {
    connectTimeout: scope.get(connectTimeout) ?? io,
    firstByteTimeout: scope.get(firstByteTimeout) ?? io,
    ioTimeout: io,
    keepAliveTimeout: scope.get(keepAliveTimeout),
    goingAwayRetries: scope.get(goingAwayRetries),
    expectContinue: scope.get(expect),
    bufferRequests: scope.get(requestBuffering),
    readAhead: Math.min(scope.get(maxBufferSize), MAX_READ_AHEAD),
    tls: planTls(scope, planner),
  };
}

function planTls(scope: Scope, planner: Planner): TlsSettings {
  const file = scope.get(caFile);
  const cache = scope.get(sessionCache);
  if (file !== undefined && !trusted.has(file))
    trusted.set(file, readAuthorities(file, 'CA', planner, 'invalid-value'));
  return {
    verify: scope.get(verifyPeer),
    ca: (file && trusted.get(file)) ?? null,
    pins: scope.get(pins) ?? [],
    sessionCache:
      cache === true
        ? DEFAULT_SETTINGS.tls.sessionCache
        : cache === false
          ? null
          : { ...cache, lifetime: cache.lifetime * 1000 },
  };
}

/** Each mention of a file is read, and reported, once for all the routes that inherit it. */
const trusted = new WeakMap<Located<string>, string | null>();
