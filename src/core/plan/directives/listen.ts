import { lastWins, oneOrMany, record } from '../../config/collection-shapes.js';
import { directive } from '../../config/directive.js';
import { bytes } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import {
  type Located,
  type ValueOf,
  anything,
  byKind,
  choice,
  convert,
  flag,
  integer,
  located,
  scalar,
  text,
} from '../../config/shapes.js';
import { describeLocation } from '../../config/tree.js';
import { planGroup, planUser } from '../../feature-api/accounts.js';
import type { Feature, Planner } from '../../feature-api/feature.js';
import type { ListenAddress, ListenerPlan } from '../../feature-api/plan.js';
import { hostAuthority } from '../../features/hosts/directives.js';
import { reviewAcme } from '../../features/tls/acme-sites.js';
import { SSL_HELP, planTls, sslShape } from '../../features/tls/ssl-attribute.js';
import { whyNoFfi } from '../../system/ffi.js';
import { MAX_UNIX_PATH, linux } from '../../system/linux.js';
import { resolvePath } from '../../system/resolve-path.js';
import { reportClashes } from './listener-clashes.js';

const SERVICES = new Map([
  ['http', 80],
  ['https', 443],
]);
const permission = scalar('an octal mode, such as 660', { type: ['string', 'integer'] }, (value) =>
  /^(0o?)?[0-7]{1,3}$/.test(value) ? parseInt(value.replace('o', ''), 8) : undefined,
);

const attributes = record(
  { port: located(text) },
  {
    'host': text,
    'type': choice(['tcp', 'unix', 'quic']),
    'owner': located(text),
    'group': located(text),
    permission,
    'ssl': lastWins(sslShape),
    'going-away': flag,
    'proxy-protocol': flag,
    'sndbuf': bytes(1, 2 ** 30),
    'rcvbuf': bytes(1, 2 ** 30),
    'cc': located(
      scalar('the name of a TCP congestion control, such as bbr', { type: 'string' }, (name) =>
        /^\w{1,15}$/.test(name) ? name.toLowerCase() : undefined,
      ),
    ),
    'initcwnd': located(integer(1)),
    'quic': anything,
  },
);

type Listen = ValueOf<typeof attributes>;

const listen = directive({
  name: 'listen',
  levels: ['global', 'host'],
  shape: oneOrMany(
    located(
      byKind<Listen>({
        scalar: convert(located({ ...text, expects: 'a port' }), (port) => ({ port })),
        mapping: attributes,
      }),
    ),
  ),
  repeatable: true,
  help:
    'Accepts connections on a port, on every address unless host is given. With "type: unix", port is the path of ' +
    'a Unix socket, which takes owner, group and permission. The ssl attribute turns on TLS. Hosts may share an ' +
    'address; SNI then chooses the certificate. With "proxy-protocol: ON", a connection may begin with a PROXY ' +
    'header, version 1 or 2, whose addresses are believed. The going-away attribute overrides the global ' +
    'directive. There is no HTTP/3: a QUIC listener is skipped with a warning beside one for TLS over TCP, and is ' +
    'an error alone. initcwnd has no effect. ' +
    SSL_HELP,
});

export const listening: Feature = { title: 'Listening', directives: [listen] };

/** A global listener serves every host; one at the host level serves the hosts that name its address. */
export function planListeners(global: Scope, hosts: Scope[], planner: Planner): ListenerPlan[] {
  const listeners = new Map<string, ListenerPlan>();
  const everyHost = hosts.map((_, index) => index);
  const written = [global, ...hosts].flatMap((scope) => scope.own(listen)).flatMap((entry) => entry.value);
  const portsOnOneFamily = new Set(
    written
      .filter(({ value }) => /^(0\.0\.0\.0|::|\[::\])$/.test(value.host ?? ''))
      .map(({ value }) => value.port.value),
  );

  function add({ value, at }: Located<Listen>, hostIndexes: number[], isGlobal: boolean): void {
    // A `listen` with no host stands for two sockets, IPv4 and IPv6, and another host may name just one of them.
    if (
      value.host === undefined &&
      value.type !== 'unix' &&
      value.port.value !== '0' &&
      portsOnOneFamily.has(value.port.value)
    ) {
      return ['0.0.0.0', '::'].forEach((host) => add({ value: { ...value, host }, at }, hostIndexes, isGlobal));
    }
    const address = planAddress(value, planner);
    if (address === undefined) return;
    // Port 0 asks for any free port, so each such entry is a listener of its own.
    const key = address.type === 'unix' ? address.path : `${address.host} ${address.port || JSON.stringify(at)}`;
    const listener = listeners.get(key) ?? { address, at, hosts: [], tls: value.ssl === undefined ? null : [] };
    listeners.set(key, listener);
    if ((listener.tls === null) !== (value.ssl === undefined)) {
      return planner.error(
        at,
        'listener-clash',
        'this address cannot take both TLS and plain connections; it is also given at ' +
          `${describeLocation(listener.at, at)}`,
      );
    }
    if ((listener.proxyProtocol ??= value['proxy-protocol'] ?? false) !== (value['proxy-protocol'] ?? false)) {
      return planner.error(
        at,
        'listener-clash',
        'proxy-protocol must be the same wherever this address is given; it is also given at ' +
          `${describeLocation(listener.at, at)}`,
      );
    }
    if (listener.hosts.length < hosts.length)
      for (const index of hostIndexes) if (listener.hosts.at(-1) !== index) listener.hosts.push(index);
    listener.goingAway ??= value['going-away'];
    listener.sendBuffer ??= value.sndbuf;
    listener.receiveBuffer ??= value.rcvbuf;
    listener.congestionControl ??= planCongestionControl(value, planner);
    if (value.ssl === undefined) return;
    const hasOwn = (host: Scope): boolean =>
      host
        .own(listen)
        .some((entry) =>
          entry.value.some((own) => own.value.port.value === value.port.value && own.value.host === value.host),
        );
    const served = hostIndexes
      .filter((index) => !isGlobal || !hasOwn(hosts[index]))
      .map((index) => ({ index, name: hostAuthority(hosts[index]).host }));
    for (const site of planTls(value.ssl, served, isGlobal, planner)) listener.tls?.push(site);
  }

  for (const each of withoutQuic(global, planner)) add(each, everyHost, true);
  hosts.forEach((host, index) => {
    if (global.lacks('listen') && host.lacks('listen')) {
      planner.error(
        host.at,
        'missing-directive',
        `the host "${host.key}" has no "listen", and there is none at the global level`,
      );
    }
    for (const each of withoutQuic(host, planner)) add(each, [index], false);
  });
  reportClashes([...listeners.values()], planner);
  reviewAcme(global, [...listeners.values()], planner);
  return [...listeners.values()];
}

/** Browsers reach a site over TCP first, and stay there if HTTP/3 is not offered. */
function withoutQuic(scope: Scope, planner: Planner): Located<Listen>[] {
  const isQuic = ({ type, quic }: Listen): boolean => type === 'quic' || quic !== undefined;
  return scope
    .own(listen)
    .flatMap((entry) => entry.value)
    .filter(({ value, at }) => {
      if (!isQuic(value)) return true;
      const twin = scope
        .inherited(listen)
        .flatMap((entry) => entry.value)
        .some((other) => !isQuic(other.value) && other.value.ssl !== undefined);
      if (twin)
        planner.warn(
          at,
          'no-effect',
          'this QUIC listener has no effect: there is no HTTP/3, so clients will use HTTP/2',
        );
      else
        planner.error(
          at,
          'unsupported',
          'there is no HTTP/3, and no listener for TLS over TCP stands beside this QUIC listener to take its clients',
        );
      return false;
    });
}

function planCongestionControl({ cc, initcwnd, type }: Listen, planner: Planner): string | undefined {
  if (initcwnd !== undefined)
    planner.warn(initcwnd.at, 'no-effect', '"initcwnd" has no effect: it applies to QUIC alone');
  if (cc === undefined || (type !== 'unix' && (linux !== null || !planner.checkFiles))) return cc?.value;
  planner.warn(
    cc.at,
    'no-effect',
    '"cc" has no effect ' +
      `${type === 'unix' ? 'on a Unix socket' : `without the Linux speed-ups, which are off: ${whyNoFfi}`}`,
  );
  return undefined;
}

function planAddress(given: Listen, planner: Planner): ListenAddress | undefined {
  const { value: port, at } = given.port;
  const foreign = (given.type === 'unix' ? (['host'] as const) : (['owner', 'group', 'permission'] as const)).find(
    (name) => given[name] !== undefined,
  );
  if (foreign !== undefined)
    return planner.error(
      at,
      'invalid-value',
      `"${foreign}" does not apply to a listener of type ${given.type ?? 'tcp'}`,
    );
  if (given.type === 'unix') {
    const path = resolvePath(port);
    if (Buffer.byteLength(path) > MAX_UNIX_PATH)
      return planner.error(at, 'invalid-value', `a socket's path may have at most ${MAX_UNIX_PATH} bytes: ${path}`);
    const owner = given.owner === undefined ? null : planUser(given.owner, planner);
    const gid = given.group === undefined ? (owner?.gid ?? null) : planGroup(given.group, planner);
    return { type: 'unix', path, uid: owner?.uid ?? null, gid, mode: given.permission ?? null };
  }
  const number = /^\d{1,5}$/.test(port) ? Number(port) : SERVICES.get(port);
  if (number === undefined || number > 65535) {
    const hint = /^(port|host):/.test(port)
      ? '; a space must follow the colon'
      : port.includes('/')
        ? '; for a Unix socket, add "type: unix"'
        : port.includes(':')
          ? '; give the address as "host", beside "port"'
          : '';
    return planner.error(
      at,
      'invalid-value',
      `expected a port from 0 to 65535, but found ${JSON.stringify(port)}${hint}`,
    );
  }
  return { type: 'tcp', host: given.host?.replace(/^\[(.*)\]$/, '$1').toLowerCase() ?? null, port: number };
}
