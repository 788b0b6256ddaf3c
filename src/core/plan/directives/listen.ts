import { lastWins, oneOrMany, record } from '../../config/collection-shapes.js';
import { directive } from '../../config/directive.js';
import { bytes } from '../../config/quantities.js';
import type { Scope } from '../../config/scope.js';
import {
  type Located,
  type ValueOf,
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
import type { ListenAddress, Plan } from '../../feature-api/plan.js';
import { hostAuthority } from '../../features/hosts/directives.js';
import { reviewAcme } from '../../features/tls/acme-sites.js';
import { SSL_HELP, planTls, sslShape } from '../../features/tls/ssl-attribute.js';
import { whyNoFfi } from '../../system/ffi.js';
import { MAX_UNIX_PATH, linux } from '../../system/linux.js';
import { resolvePath } from '../../system/resolve-path.js';
import { twins } from './http3.js';
import { reportClashes } from './listener-clashes.js';
import { QUIC_HELP, quicShape } from './quic-attribute.js';
import { type Planned, planQuic } from './quic-listeners.js';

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
    'quic': quicShape,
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
    `directive. ${QUIC_HELP} ` +
    SSL_HELP,
});

export const listening: Feature = { title: 'Listening', directives: [listen] };

export function planListeners(
  global: Scope,
  hosts: Scope[],
  workers: number,
  planner: Planner,
): Pick<Plan, 'listeners' | 'quic'> {
  for (const host of hosts) {
    if (!global.lacks('listen') || !host.lacks('listen')) continue;
    planner.error(
      host.at,
      'missing-directive',
      `the host "${host.key}" has no "listen", and there is none at the global level`,
    );
  }
  const streamEntries = (scope: Scope): Located<Listen>[] => entriesOf(scope).filter(({ value }) => !isQuic(value));
  const streams = gather(global, hosts, streamEntries, planner);
  const datagrams = gather(global, hosts, quicEntries, planner);
  const listeners = [...streams.values()].map(({ listener }) => listener);
  reportUnused([...streams.values()], [...datagrams.values()], planner);
  reviewAcme(global, listeners, planner);
  return { listeners, quic: planQuic(global, datagrams, streams, workers, planner) };
}

function entriesOf(scope: Scope): Located<Listen>[] {
  return scope.own(listen).flatMap((entry) => entry.value);
}

function isQuic({ type, quic }: Listen): boolean {
  return type === 'quic' || quic !== undefined;
}

/** With `http3: ON`, an entry for TLS over TCP also stands for one for QUIC, unless that is written beside it. */
function quicEntries(scope: Scope): Located<Listen>[] {
  const entries = entriesOf(scope);
  const written = entries.filter(({ value }) => isQuic(value));
  const needsTwin = ({ value }: Located<Listen>): boolean =>
    !isQuic(value) &&
    value.type !== 'unix' &&
    value.ssl !== undefined &&
    (value.port.value === '0' || !written.some((other) => isSameAddress(other.value, value)));
  const implied = (scope.get(twins) ? entries.filter(needsTwin) : []).map(
    ({ value: { host, port, ssl, initcwnd }, at }): Located<Listen> => ({
      value: { type: 'quic', host, port, ssl, initcwnd },
      at,
    }),
  );
  return [...written, ...implied];
}

function isSameAddress(one: Listen, other: Listen): boolean {
  return one.port.value === other.port.value && one.host === other.host;
}

/**
 * Merges the entries that `select` gives into one listener for each address. A global listener serves every host; one
 * at the host level serves the hosts that name its address.
 */
function gather(
  global: Scope,
  hosts: Scope[],
  select: (scope: Scope) => Located<Listen>[],
  planner: Planner,
): Map<string, Planned<Listen>> {
  const listeners = new Map<string, Planned<Listen>>();
  const everyHost = hosts.map((_, index) => index);
  const ofHost = hosts.map(select);
  const written = [global, ...hosts].flatMap(entriesOf);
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
    const earlier = listeners.get(key);
    const listener = earlier?.listener ?? { address, at, hosts: [], tls: value.ssl === undefined ? null : [] };
    const { quic = value.quic, cc = value.cc, initcwnd = value.initcwnd } = earlier?.attributes ?? {};
    listeners.set(key, { listener, attributes: { ...value, quic, cc, initcwnd } });
    if ((listener.tls === null) !== (value.ssl === undefined)) {
      return planner.error(
        at,
        'listener-clash',
        'this address cannot take both TLS and plain connections; it is also given at ' +
          `${describeLocation(listener.at, at)}`,
      );
    }
    if (isQuic(value) && value['proxy-protocol'])
      planner.warn(at, 'no-effect', '"proxy-protocol" has no effect on QUIC');
    const proxyProtocol = !isQuic(value) && (value['proxy-protocol'] ?? false);
    if ((listener.proxyProtocol ??= proxyProtocol) !== proxyProtocol) {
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
    if (!isQuic(value)) listener.congestionControl ??= planCongestionControl(value, planner);
    if (value.ssl === undefined) return;
    const served = hostIndexes
      .filter((index) => !isGlobal || !ofHost[index].some((own) => isSameAddress(own.value, value)))
      .map((index) => ({ index, name: hostAuthority(hosts[index]).host }));
    for (const site of planTls(value.ssl, served, isGlobal, planner)) listener.tls?.push(site);
  }

  for (const each of select(global)) add(each, everyHost, true);
  for (const [index, entries] of ofHost.entries()) for (const each of entries) add(each, [index], false);
  reportClashes(
    [...listeners.values()].map(({ listener }) => listener),
    planner,
  );
  return listeners;
}

/** A QUIC listener mostly has its attributes from one for TCP, as a twin or through a YAML alias. */
function reportUnused(streams: Planned<Listen>[], datagrams: Planned<Listen>[], planner: Planner): void {
  const used = new Set(datagrams.map(({ attributes }) => JSON.stringify(attributes.initcwnd?.at)));
  for (const { initcwnd } of streams.map(({ attributes }) => attributes)) {
    if (initcwnd !== undefined && !used.has(JSON.stringify(initcwnd.at)))
      planner.warn(initcwnd.at, 'no-effect', '"initcwnd" has no effect: it applies to QUIC alone');
  }
}

function planCongestionControl({ cc, type }: Listen, planner: Planner): string | undefined {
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
  if (given.type === 'unix' && given.quic !== undefined)
    return planner.error(at, 'invalid-value', '"quic" does not apply to a listener of type unix');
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
