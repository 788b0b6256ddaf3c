// Binds the sockets that a plan's listeners ask for. A socket that an earlier plan holds is taken over, never closed
// and bound again.
import { lookup } from 'node:dns/promises';
import { isIP, isIPv6 } from 'node:net';
import type { ListenAddress, ListenerPlan, ProcessPlan } from '../feature-api/plan.js';
import { type BoundSocket, type SocketOptions, bindSocket, canSharePort, tuneSocket } from '../net/bind.js';
import { BACKLOG } from '../net/node/node-network.js';
import { codeOf, messageOf } from '../system/errors.js';
import { systemError } from '../system/ffi.js';
import { linux } from '../system/linux.js';
import { type SocketFile, bindSocketFile, describeSocketFile, isStillOurs, removeSocketFile } from './socket-file.js';

export type ListenerNeeds = Pick<
  ListenerPlan,
  'address' | 'at' | 'sendBuffer' | 'receiveBuffer' | 'congestionControl'
> & { tls: object | null };
export type BindSettings = Pick<ProcessPlan, 'workers' | 'tcpFastOpen' | 'reusePort'>;

/** An address, and the sockets on it. */
export interface BoundAddress {
  /** An IP address and port, or a Unix socket's path and 0. */
  host: string;
  port: number;
  /** At least one for each worker where the kernel can spread connections; otherwise one that they share. */
  sockets: BoundSocket[];
}

/** One address of one listener. */
export interface Binding extends BoundAddress {
  /** An index in `Plan.listeners`. */
  listener: number;
  needs: ListenerNeeds;
  /** Such as http://127.0.0.1:8080/, or unix:/path. */
  url: string;
  file: SocketFile | null;
  /** Our parent bound it, and keeps it after us. */
  inherited: boolean;
}

/**
 * Binds every listener, or none. `held` are the bindings in use, and `inherited` has the places that our parent bound,
 * by listener. `beforeListening` runs once all are bound, just before the first new socket takes connections. It does
 * not run if none will take any until a worker listens on it.
 */
export async function bindListeners(
  listeners: ListenerNeeds[],
  settings: BindSettings,
  held: Binding[] = [],
  inherited: BoundAddress[][] = [],
  beforeListening?: () => void,
): Promise<Binding[]> {
  const bindings: Binding[] = [];
  const opening: Binding[] = [];
  const keptPorts = assignKeptPorts(listeners, held);
  for (const [listener, needs] of listeners.entries()) {
    const { address } = needs;
    const add = (bound: BoundAddress, file: SocketFile | null, isInherited = false, opensNow = false): void => {
      const binding = { ...bound, listener, needs, url: urlOf(bound, needs), file, inherited: isInherited };
      bindings.push(binding);
      if (opensNow) opening.push(binding);
    };
    try {
      if (inherited[listener]?.length > 0) {
        for (const bound of inherited[listener])
          add(bound, address.type === 'unix' ? describeSocketFile(address, false) : null, true);
      } else if (address.type === 'unix') {
        const old = held.find(({ file }) => file?.path === address.path && isStillOurs(file));
        const sockets = old?.sockets ?? [
          await bindSocketFile(address, { ...optionsOf(needs, settings), dormant: true }),
        ];
        add({ host: address.path, port: 0, sockets }, describeSocketFile(address, true), false, old === undefined);
      } else {
        const hosts = await resolveHosts(address.host);
        bindEachHost(hosts, keptPorts.get(needs) ?? address.port, (host, port) => {
          if (bindings.some((other) => overlaps(other, host, port)))
            throw Object.assign(new Error('in use'), { code: 'EADDRINUSE' });
          const bound = bindTcp(host, port, optionsOf(needs, settings), settings.workers, held);
          // While another process serves this port, a new socket does not listen yet. It would be given a share of the
          // connections before any worker could answer them.
          add(bound, null, false, held.length === 0 && !(settings.reusePort && port !== 0));
          return bound.port;
        });
      }
    } catch (error) {
      releaseBindings(bindings, held);
      throw listenError(address, error);
    }
  }
  try {
    startListening(opening, beforeListening);
  } catch (error) {
    releaseBindings(bindings, held);
    throw error;
  }
  return bindings;
}

/**
 * From here on, connections queue until a worker takes them. Node's own sockets cannot listen without accepting, so
 * those stay dormant.
 */
function startListening(bindings: Binding[], before?: () => void): void {
  if (linux === null || bindings.length === 0) return;
  before?.();
  for (const { sockets, needs } of bindings) {
    for (const { fd } of sockets)
      if (linux.listen(fd, BACKLOG) < 0) throw listenError(needs.address, systemError(linux.errno(), 'listen'));
  }
}

function listenError(address: ListenAddress, error: unknown): Error {
  return new Error(`cannot listen on ${describeAddress(address)}: ${explainBindError(error)}`, { cause: error });
}

/** Gives sockets that were taken over their new options. */
export function tuneBindings(bindings: Binding[], settings: BindSettings): void {
  for (const { needs, sockets, port, inherited } of bindings) {
    const reusePort = inherited ? undefined : settings.reusePort || sockets.length > 1;
    for (const { fd } of sockets) tuneSocket(fd, port !== 0, { ...optionsOf(needs, settings), reusePort });
  }
}

/** Closes this process's copy of each socket that `successors` do not have. Returns the listeners that lose one. */
export function releaseBindings(bindings: Binding[], successors: Binding[] = []): number[] {
  const staying = new Set(successors.flatMap(({ sockets }) => sockets));
  const closing: number[] = [];
  for (const { listener, sockets, file, inherited } of bindings.splice(0)) {
    const leaving = inherited ? [] : sockets.filter((socket) => !staying.has(socket));
    if (leaving.length === 0) continue;
    if (file !== null) removeSocketFile(file);
    for (const socket of leaving) socket.close();
    closing.push(listener);
  }
  return closing;
}

/**
 * The sockets that one worker accepts on. After `num-threads` has shrunk there are more sockets than workers, and all
 * share the remainder.
 */
export function shareOf<T>(sockets: T[], slot: number, workers: number): T[] {
  const divided = sockets.length - (sockets.length % workers);
  return sockets.filter((_, index) => index >= divided || index % workers === slot);
}

export async function resolveHosts(host: string | null): Promise<string[]> {
  if (host === null) return ['0.0.0.0', '::'];
  return isIP(host) === 0 ? [...new Set((await lookup(host, { all: true })).map(({ address }) => address))] : [host];
}

export function describeAddress(address: ListenAddress): string {
  return address.type === 'unix'
    ? address.path
    : address.host === null
      ? `port ${address.port}`
      : `${address.host} port ${address.port}`;
}

/**
 * A listener on port 0 keeps the port that it got before a deploy. Such listeners cannot be matched by address, so they
 * are paired in order with the earlier ones of the same host, those of the same scheme first.
 */
function assignKeptPorts(listeners: ListenerNeeds[], held: Binding[]): Map<ListenerNeeds, number> {
  const anyPortOn = ({ address }: ListenerNeeds): string | null | undefined =>
    address.type === 'tcp' && address.port === 0 ? address.host : undefined;
  const named = listeners.map(({ address }) => (address.type === 'tcp' ? address.port : 0));
  const free = new Map(held.filter(({ port }) => !named.includes(port)).map(({ needs, port }) => [needs, port]));
  const assigned = new Map<ListenerNeeds, number>();
  for (const anyScheme of [false, true]) {
    for (const needs of listeners.filter((each) => anyPortOn(each) !== undefined && !assigned.has(each))) {
      const match = [...free].find(
        ([old]) => anyPortOn(old) === anyPortOn(needs) && (anyScheme || (old.tls === null) === (needs.tls === null)),
      );
      if (match === undefined) continue;
      free.delete(match[0]);
      assigned.set(needs, match[1]);
    }
  }
  return assigned;
}

/** `bind` returns the port that it got, which the other hosts then ask for. */
export function bindEachHost(hosts: string[], firstPort: number, bind: (host: string, port: number) => number): void {
  let port = firstPort;
  let bound = 0;
  for (const [index, host] of hosts.entries()) {
    try {
      port = bind(host, port);
      bound++;
    } catch (error) {
      // A machine without IPv6 still serves the other addresses.
      const unavailable = ['EAFNOSUPPORT', 'EADDRNOTAVAIL'].includes(codeOf(error));
      if (!unavailable || (bound === 0 && index === hosts.length - 1)) throw error;
    }
  }
}

function bindTcp(
  host: string,
  askedPort: number,
  options: SocketOptions,
  workers: number,
  held: Binding[],
): BoundAddress {
  const wanted = canSharePort() ? workers : 1;
  const ours = held.filter((other) => !other.inherited && overlaps(other, host, askedPort));
  const old = ours.find((other) => other.host === host)?.sockets ?? [];
  if (old.length === 0 && ours.length > 0 && !canSharePort()) {
    throw new Error(
      `it overlaps ${ours[0].url}, which is in use; without the Linux speed-ups and SO_REUSEPORT, this change ` +
        'needs a restart',
    );
  }
  // The port is first bound without SO_REUSEPORT, which shows that no other server holds it. Where sharing the port is
  // intended, that trial binds any free port, which still checks the socket options.
  const shares = ours.length > 0 || (options.reusePort && askedPort !== 0);
  const probe = bindSocket({ host, port: shares ? 0 : askedPort }, { ...options, reusePort: false, dormant: true });
  const port = shares ? askedPort : probe.port;
  probe.close();
  const sockets = [...old];
  if (sockets.length < wanted)
    for (const { fd } of ours.flatMap((other) => other.sockets)) tuneSocket(fd, true, { reusePort: true });
  const bindOptions = { ...options, reusePort: shares || options.reusePort || wanted > 1, dormant: true };
  try {
    while (sockets.length < wanted) sockets.push(bindSocket({ host, port }, bindOptions));
  } catch (error) {
    for (const socket of sockets.slice(old.length)) socket.close();
    throw error;
  }
  return { host, port, sockets };
}

export function overlaps(bound: Pick<BoundAddress, 'host' | 'port'>, host: string, port: number): boolean {
  const wildcard = isIPv6(host) ? '::' : '0.0.0.0';
  return (
    port !== 0 &&
    bound.port === port &&
    isIP(bound.host) === isIP(host) &&
    (bound.host === host || [bound.host, host].includes(wildcard))
  );
}

function optionsOf(
  { sendBuffer, receiveBuffer, congestionControl }: ListenerNeeds,
  settings: BindSettings,
): SocketOptions {
  return {
    reusePort: settings.reusePort,
    fastOpen: settings.tcpFastOpen,
    sendBuffer,
    receiveBuffer,
    congestionControl,
  };
}

function urlOf({ host, port }: BoundAddress, { tls }: ListenerNeeds): string {
  return port === 0
    ? `unix:${host}`
    : `${tls === null ? 'http' : 'https'}://${isIPv6(host) ? `[${host}]` : host}:${port}/`;
}

export function explainBindError(error: unknown): string {
  if (codeOf(error) === 'EADDRINUSE') return 'the address is already in use (EADDRINUSE)';
  if (codeOf(error) === 'EACCES') return 'permission denied (EACCES); ports below 1024 need root';
  return messageOf(error);
}
