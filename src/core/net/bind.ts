// Binds listening sockets without accepting on them, so that a master can hand them to its workers.
import { lstatSync, renameSync } from 'node:fs';
import net from 'node:net';
import { systemError } from './ffi.js';
import * as sys from './linux.js';
import { BACKLOG } from './node-network.js';
import type { ListeningSocket, SocketAddress } from './transport.js';

export interface SocketOptions {
  reusePort: boolean;
  /** The TCP Fast Open queue; 0 for none. */
  fastOpen: number;
  sendBuffer?: number;
  receiveBuffer?: number;
  congestionControl?: string;
}

export interface BindOptions extends SocketOptions {
  /** It gets no connection until a network listens on it. */
  dormant?: boolean;
}

export interface BoundSocket extends ListeningSocket {
  /** The port that was bound; 0 for a Unix socket. */
  readonly port: number;
  close(): void;
}

interface NodeHandle {
  fd: number;
  getsockname?(out: { address?: string; port?: number }): number;
  close(): void;
}

const [NODE_MAJOR, NODE_MINOR] = process.versions.node.split('.').map(Number);
const [UV_IPV6_ONLY, UV_REUSE_PORT] = [1, 2];

export const CAN_REUSE_PORT: boolean = sys.linux !== null || (process.platform === 'linux' && NODE_MAJOR * 100 + NODE_MINOR >= 2212);

/** Without the system calls, only `reusePort` has effect, and the socket is always dormant. */
export function bindSocket(address: SocketAddress, options: BindOptions): BoundSocket {
  return sys.linux === null ? bindWithNode(address, options) : bindWithLinux(sys.linux, address, options);
}

/** Changes a socket that may be in use. An option that is not given stays as it is. */
export function tuneSocket(fd: number, tcp: boolean, options: Partial<SocketOptions>): void {
  const set = (level: number, name: number, value: number | boolean | undefined): void => {
    if (value !== undefined && sys.linux !== null) sys.setSocketOption(sys.linux, fd, level, name, Number(value));
  };
  set(sys.SOL_SOCKET, sys.SO_SNDBUF, options.sendBuffer);
  set(sys.SOL_SOCKET, sys.SO_RCVBUF, options.receiveBuffer);
  if (!tcp) return;
  set(sys.SOL_SOCKET, sys.SO_REUSEPORT, options.reusePort);
  set(sys.IPPROTO_TCP, sys.TCP_FASTOPEN, options.fastOpen);
  const cc = options.congestionControl;
  if (cc !== undefined && sys.linux?.setsockopt(fd, sys.IPPROTO_TCP, sys.TCP_CONGESTION, Buffer.from(cc), cc.length) === -1) {
    throw new Error(`the congestion control "${cc}" is absent or not allowed; see tcp_available_congestion_control in tcp(7)`);
  }
}

/** Takes over a socket that our parent bound. `host` is null for a Unix socket. Throws if it is no stream socket. */
export function adoptSocket(fd: number): BoundSocket & { host: string | null } {
  return wrapHandle(createHandle(null, null, null, fd), 'inherit');
}

function bindWithLinux(system: sys.Linux, address: SocketAddress, options: BindOptions): BoundSocket {
  const encoded = sys.encodeAddress(system, address);
  const family = encoded[0];
  const fd = system.socket(family, sys.SOCK_STREAM | sys.SOCK_FLAGS, 0);
  if (fd < 0) throw systemError(system.errno(), 'socket');
  if (family !== sys.AF_UNIX) {
    sys.setSocketOption(system, fd, sys.SOL_SOCKET, sys.SO_REUSEADDR, 1);
    sys.setSocketOption(system, fd, sys.IPPROTO_TCP, sys.TCP_NODELAY, 1);
  }
  if (family === sys.AF_INET6) sys.setSocketOption(system, fd, sys.IPPROTO_IPV6, sys.IPV6_V6ONLY, 1);
  try {
    tuneSocket(fd, family !== sys.AF_UNIX, options);
    if (system.bind(fd, encoded, encoded.length) < 0 || (!options.dormant && system.listen(fd, BACKLOG) < 0)) throw systemError(system.errno(), 'bind');
  } catch (error) {
    system.close(fd);
    throw error;
  }
  return { fd, port: sys.localEndpoint(system, fd).port, close: () => void system.close(fd) };
}

function bindWithNode(address: SocketAddress, { reusePort }: BindOptions): BoundSocket {
  if ('path' in address) return sparingOthers(address.path, wrapHandle(createHandle(address.path, -1, -1), 'bind'));
  const flags = (net.isIPv6(address.host) ? UV_IPV6_ONLY : 0) | (reusePort ? UV_REUSE_PORT : 0);
  return wrapHandle(createHandle(address.host, address.port, net.isIP(address.host), undefined, flags), 'bind');
}

/** libuv removes a Unix socket's path as it closes, even if another socket has that path by then. */
function sparingOthers(path: string, socket: BoundSocket): BoundSocket {
  const inodeAtPath = (): number | undefined => lstatSync(path, { throwIfNoEntry: false })?.ino;
  const own = inodeAtPath();
  const close = (): void => {
    const aside = [own, undefined].includes(inodeAtPath()) ? null : `${path}.${process.pid}.aside`;
    if (aside !== null) renameSync(path, aside);
    socket.close();
    if (aside !== null) renameSync(aside, path);
  };
  return { ...socket, close };
}

/** Node has no public way to hold a socket without accepting. This is the call that its own cluster module uses. */
function createHandle(...values: unknown[]): NodeHandle | number {
  return (net as unknown as { _createServerHandle(...values: unknown[]): NodeHandle | number })._createServerHandle(...values);
}

function wrapHandle(handle: NodeHandle | number, call: string): BoundSocket & { host: string | null } {
  if (typeof handle === 'number') throw systemError(-handle, call);
  // libuv holds a failed bind's error back until the next call.
  const name: { address?: string; port?: number } = {};
  const status = handle.getsockname?.(name) ?? 0;
  if (status !== 0) {
    handle.close();
    throw systemError(-status, call);
  }
  return { fd: handle.fd, handle, host: name.address ?? null, port: name.port ?? 0, close: () => handle.close() };
}
