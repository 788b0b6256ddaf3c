// Binds listening sockets without accepting on them, so that a master can hand them to its workers.
import net from 'node:net';
import { systemError } from './ffi.js';
import * as sys from './linux.js';
import { BACKLOG } from './node-network.js';
import type { ListeningSocket, SocketAddress } from './transport.js';

export interface BindOptions {
  reusePort: boolean;
  /** The TCP Fast Open queue; 0 for none. */
  fastOpen: number;
  sendBuffer?: number;
  receiveBuffer?: number;
  congestionControl?: string;
}

export interface BoundSocket extends ListeningSocket {
  /** The port that was bound; 0 for a Unix socket. */
  readonly port: number;
  close(): void;
}

interface NodeHandle {
  fd: number;
  getsockname?(out: { port?: number }): number;
  close(): void;
}

/** Without the system calls, `options` have no effect. */
export function bindSocket(address: SocketAddress, options: BindOptions): BoundSocket {
  return sys.linux === null ? bindWithNode(address) : bindWithLinux(sys.linux, address, options);
}

function bindWithLinux(system: sys.Linux, address: SocketAddress, options: BindOptions): BoundSocket {
  const encoded = sys.encodeAddress(system, address);
  const family = encoded[0];
  const fd = system.socket(family, sys.SOCK_STREAM | sys.SOCK_FLAGS, 0);
  if (fd < 0) throw systemError(system.errno(), 'socket');
  const set = (level: number, name: number, value: number | undefined): void => {
    if (value) sys.setSocketOption(system, fd, level, name, value);
  };
  set(sys.SOL_SOCKET, sys.SO_SNDBUF, options.sendBuffer);
  set(sys.SOL_SOCKET, sys.SO_RCVBUF, options.receiveBuffer);
  if (family !== sys.AF_UNIX) {
    set(sys.SOL_SOCKET, sys.SO_REUSEADDR, 1);
    set(sys.SOL_SOCKET, sys.SO_REUSEPORT, Number(options.reusePort));
    set(sys.IPPROTO_TCP, sys.TCP_NODELAY, 1);
    set(sys.IPPROTO_TCP, sys.TCP_FASTOPEN, options.fastOpen);
    set(sys.IPPROTO_IPV6, sys.IPV6_V6ONLY, Number(family === sys.AF_INET6));
  }
  const cc = options.congestionControl;
  if (cc !== undefined && system.setsockopt(fd, sys.IPPROTO_TCP, sys.TCP_CONGESTION, Buffer.from(cc), cc.length) < 0) {
    system.close(fd);
    throw new Error(`the congestion control "${cc}" is absent or not allowed; see tcp_available_congestion_control in tcp(7)`);
  }
  if (system.bind(fd, encoded, encoded.length) < 0 || system.listen(fd, BACKLOG) < 0) {
    const error = systemError(system.errno(), 'bind');
    system.close(fd);
    throw error;
  }
  return { fd, port: sys.localEndpoint(system, fd).port, close: () => void system.close(fd) };
}

/** Node has no public way to bind without accepting. This is the call that its own cluster module uses. */
function bindWithNode(address: SocketAddress): BoundSocket {
  const create = (net as unknown as { _createServerHandle(...values: unknown[]): NodeHandle | number })._createServerHandle;
  const IPV6_ONLY = 1;
  const handle = 'path' in address
    ? create(address.path, -1, -1)
    : create(address.host, address.port, net.isIP(address.host), undefined, net.isIPv6(address.host) ? IPV6_ONLY : 0);
  if (typeof handle === 'number') throw systemError(-handle, 'bind');
  // libuv holds a failed bind's error back until the next call.
  const name: { port?: number } = {};
  const status = handle.getsockname?.(name) ?? 0;
  if (status !== 0) {
    handle.close();
    throw systemError(-status, 'bind');
  }
  return { fd: handle.fd, handle, port: name.port ?? 0, close: () => handle.close() };
}
