// Binds the sockets that a listener's plan asks for.
import { lookup } from 'node:dns/promises';
import { chmodSync, chownSync, lstatSync, rmSync } from 'node:fs';
import { connect, isIP } from 'node:net';
import type { ListenAddress, ListenerPlan, ProcessPlan } from '../config/plan.js';
import { codeOf, messageOf } from '../errors.js';
import { type BindOptions, type BoundSocket, bindSocket } from '../net/bind.js';
import { linux } from '../net/linux.js';

/** One address of one listener. */
export interface Binding {
  /** An index in `Plan.listeners`. */
  listener: number;
  /** Such as http://127.0.0.1:8080/, or unix:/path. */
  url: string;
  port: number;
  /** One for each worker where the kernel can spread connections; otherwise one that they share. */
  sockets: BoundSocket[];
  /** Removes a Unix socket's file. The sockets are closed by whoever holds them. */
  unlink(): void;
}

/** Binds every listener, or none. */
export async function bindListeners(listeners: ListenerPlan[], settings: ProcessPlan): Promise<Binding[]> {
  const bindings: Binding[] = [];
  for (const [index, listener] of listeners.entries()) {
    const { address, sendBuffer, receiveBuffer, congestionControl } = listener;
    const options = { reusePort: false, fastOpen: settings.tcpFastOpen, sendBuffer, receiveBuffer, congestionControl };
    try {
      if (address.type === 'unix') bindings.push({ listener: index, ...(await bindUnix(address, options)) });
      else await bindTcp(address, options, settings.workers, (host, sockets) => bindings.push(tcpBinding(index, listener, host, sockets)));
    } catch (error) {
      releaseBindings(bindings);
      throw new Error(`cannot listen on ${describeAddress(address)}: ${explain(error)}`, { cause: error });
    }
  }
  return bindings;
}

export function releaseBindings(bindings: Binding[]): void {
  for (const binding of bindings.splice(0)) {
    for (const socket of binding.sockets) socket.close();
    binding.unlink();
  }
}

async function bindTcp(
  address: ListenAddress & { type: 'tcp' }, options: BindOptions, workers: number, onBound: (host: string, sockets: BoundSocket[]) => void,
): Promise<void> {
  const hosts = await resolveHosts(address.host);
  let { port } = address;
  let bound = 0;
  for (const [index, host] of hosts.entries()) {
    try {
      // A plain bind comes first, since with SO_REUSEPORT we would share a port that another server holds.
      const probe = bindSocket({ host, port }, options);
      port = probe.port;
      const spread = workers > 1 && linux !== null;
      const sockets = spread ? [] : [probe];
      if (spread) probe.close();
      onBound(host, sockets);
      while (spread && sockets.length < workers) sockets.push(bindSocket({ host, port }, { ...options, reusePort: true }));
      bound++;
    } catch (error) {
      // A machine without IPv6 still serves the other addresses.
      const unavailable = ['EAFNOSUPPORT', 'EADDRNOTAVAIL'].includes(codeOf(error));
      if (!unavailable || (bound === 0 && index === hosts.length - 1)) throw error;
    }
  }
}

async function resolveHosts(host: string | null): Promise<string[]> {
  if (host === null) return ['0.0.0.0', '::'];
  return isIP(host) === 0 ? [...new Set((await lookup(host, { all: true })).map(({ address }) => address))] : [host];
}

function tcpBinding(index: number, listener: ListenerPlan, host: string, sockets: BoundSocket[]): Binding {
  return {
    listener: index,
    sockets,
    get port(): number {
      return sockets[0].port;
    },
    get url(): string {
      return `${listener.tls === null ? 'http' : 'https'}://${host.includes(':') ? `[${host}]` : host}:${this.port}/`;
    },
    unlink(): void {},
  };
}

async function bindUnix(address: ListenAddress & { type: 'unix' }, options: BindOptions): Promise<Omit<Binding, 'listener'>> {
  const { path, uid, gid, mode } = address;
  await removeStaleSocket(path);
  // Until it has its mode, nobody may connect.
  const umask = mode === null ? null : process.umask(0o777);
  let socket: BoundSocket;
  try {
    socket = bindSocket({ path }, options);
  } finally {
    if (umask !== null) process.umask(umask);
  }
  const { ino } = lstatSync(path);
  const unlink = (): void => {
    if (lstatSync(path, { throwIfNoEntry: false })?.ino === ino) rmSync(path, { force: true });
  };
  try {
    if (uid !== null || gid !== null) chownSync(path, uid ?? -1, gid ?? -1);
    if (mode !== null) chmodSync(path, mode);
  } catch (error) {
    socket.close();
    unlink();
    throw error;
  }
  return { url: `unix:${path}`, port: 0, sockets: [socket], unlink };
}

/** Removes a socket file that nothing answers on. Anything else at that path is an error. */
export async function removeStaleSocket(path: string): Promise<void> {
  const existing = lstatSync(path, { throwIfNoEntry: false });
  if (existing === undefined) return;
  if (!existing.isSocket()) throw new Error('the path exists, and is not a socket');
  const refused = await new Promise<boolean>((resolve) => {
    const probe = connect(path, () => resolve(!probe.destroy()));
    probe.on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED'));
  });
  if (refused) rmSync(path, { force: true });
}

function describeAddress(address: ListenAddress): string {
  return address.type === 'unix' ? address.path : address.host === null ? `port ${address.port}` : `${address.host} port ${address.port}`;
}

function explain(error: unknown): string {
  if (codeOf(error) === 'EADDRINUSE') return 'the address is already in use (EADDRINUSE)';
  if (codeOf(error) === 'EACCES') return 'permission denied (EACCES); ports below 1024 need root';
  return messageOf(error);
}
