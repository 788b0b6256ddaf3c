import { resolve } from 'node:path';
import { planGroup, planUser } from '../config/accounts.js';
import { directive } from '../config/directive.js';
import type { Feature, Planner } from '../config/feature.js';
import type { ListenAddress, ListenerPlan } from '../config/plan.js';
import type { Scope } from '../config/scope.js';
import { type Located, type ValueOf, byKind, choice, convert, integer, located, oneOrMany, record, scalar, text } from '../config/shapes.js';
import { hostAuthority } from '../pipeline/directives.js';
import { planTls, sslShape } from '../tls/directives.js';
import { MAX_UNIX_PATH } from './linux.js';

const SERVICES = new Map([['http', 80], ['https', 443]]);
const permission = scalar('an octal mode, such as 660', { type: ['string', 'integer'] }, (value) =>
  (/^(0o?)?[0-7]{1,3}$/.test(value) ? parseInt(value.replace('o', ''), 8) : undefined));

const attributes = record({ port: located(text) }, {
  host: text,
  type: choice(['tcp', 'unix']),
  owner: located(text),
  group: located(text),
  permission,
  ssl: sslShape,
  sndbuf: integer(1, 2 ** 30),
  rcvbuf: integer(1, 2 ** 30),
});

type Listen = ValueOf<typeof attributes>;

const listen = directive({
  name: 'listen',
  levels: ['global', 'host'],
  shape: oneOrMany(located(byKind<Listen>({ scalar: convert(located({ ...text, expects: 'a port' }), (port) => ({ port })), mapping: attributes }))),
  repeatable: true,
  help: 'Accepts connections on a port, on every address unless host is given. With "type: unix", port is the path of a Unix socket, '
    + 'which takes owner, group and permission. The ssl attribute turns on TLS. Hosts may share an address; SNI then chooses the certificate.',
});

export const listening: Feature = { title: 'Listening', directives: [listen] };

/** A global listener serves every host; one at the host level serves the hosts that name its address. */
export function planListeners(global: Scope, hosts: Scope[], planner: Planner): ListenerPlan[] {
  const listeners = new Map<string, ListenerPlan>();
  const everyHost = hosts.map((_, index) => index);

  function add({ value, at }: Located<Listen>, hostIndexes: number[], names: string[]): void {
    const address = planAddress(value, planner);
    if (address === undefined) return;
    // Port 0 asks for any free port, so each such entry is a listener of its own.
    const key = address.type === 'unix' ? address.path : `${address.host} ${address.port || JSON.stringify(at)}`;
    const listener = listeners.get(key) ?? { address, at, hosts: [], tls: value.ssl === undefined ? null : [] };
    listeners.set(key, listener);
    if ((listener.tls === null) !== (value.ssl === undefined)) {
      return planner.error(at, 'listener-clash', `this address cannot take both TLS and plain connections; it is also given at line ${listener.at.line}`);
    }
    if (listener.hosts.length < hosts.length) listener.hosts.push(...hostIndexes.filter((index) => listener.hosts.at(-1) !== index));
    listener.sendBuffer ??= value.sndbuf;
    listener.receiveBuffer ??= value.rcvbuf;
    if (value.ssl !== undefined) listener.tls?.push({ names, options: planTls(value.ssl, planner) });
  }

  for (const each of global.own(listen).flatMap((entry) => entry.value)) add(each, everyHost, []);
  hosts.forEach((host, index) => {
    if (global.lacks('listen') && host.lacks('listen')) {
      planner.error(host.at, 'missing-directive', `the host "${host.key}" has no "listen", and there is none at the global level`);
    }
    for (const each of host.own(listen).flatMap((entry) => entry.value)) add(each, [index], [hostAuthority(host).host]);
  });
  return [...listeners.values()];
}

function planAddress(given: Listen, planner: Planner): ListenAddress | undefined {
  const { value: port, at } = given.port;
  const foreign = (given.type === 'unix' ? ['host'] as const : ['owner', 'group', 'permission'] as const).find((name) => given[name] !== undefined);
  if (foreign !== undefined) return planner.error(at, 'invalid-value', `"${foreign}" does not apply to a listener of type ${given.type ?? 'tcp'}`);
  if (given.type === 'unix') {
    const path = resolve(port);
    if (Buffer.byteLength(path) > MAX_UNIX_PATH) return planner.error(at, 'invalid-value', `a socket's path may have at most ${MAX_UNIX_PATH} bytes: ${path}`);
    const owner = given.owner === undefined ? null : planUser(given.owner, planner);
    const gid = given.group === undefined ? (owner?.gid ?? null) : planGroup(given.group, planner);
    return { type: 'unix', path, uid: owner?.uid ?? null, gid, mode: given.permission ?? null };
  }
  const number = /^\d{1,5}$/.test(port) ? Number(port) : SERVICES.get(port);
  if (number === undefined || number > 65535) {
    const hint = port.includes('/') ? '; for a Unix socket, add "type: unix"' : port.includes(':') ? '; give the address as "host", beside "port"' : '';
    return planner.error(at, 'invalid-value', `expected a port from 0 to 65535, but found ${JSON.stringify(port)}${hint}`);
  }
  return { type: 'tcp', host: given.host?.replace(/^\[(.*)\]$/, '$1').toLowerCase() ?? null, port: number };
}
