// The Linux system calls that Node lacks. Each returns -1 on failure, with the cause in `errno()`.
import { type Endpoint, NO_ENDPOINT, type SocketAddress } from './endpoint.js';
import { type Ffi, ffi } from './ffi.js';
import { bindLoopWatch } from './loop-watch.js';

export const AF_UNIX = 1;
export const AF_INET = 2;
export const AF_INET6 = 10;
export const SOCK_STREAM = 1;
/** SOCK_NONBLOCK | SOCK_CLOEXEC */
export const SOCK_FLAGS = 0o4000 | 0o2000000;
export const SOL_SOCKET = 1;
export const SO_REUSEADDR = 2;
const SO_ERROR = 4;
export const SO_SNDBUF = 7;
export const SO_RCVBUF = 8;
export const SO_LINGER = 13;
export const SO_REUSEPORT = 15;
export const IPPROTO_TCP = 6;
export const TCP_NODELAY = 1;
export const TCP_INFO = 11;
export const TCP_CONGESTION = 13;
export const TCP_FASTOPEN = 23;
export const TCP_NOTSENT_LOWAT = 25;
export const IPPROTO_IPV6 = 41;
export const IPV6_V6ONLY = 26;
export const EINTR = 4;
export const EAGAIN = 11;
export const EINPROGRESS = 115;
export const MAX_UNIX_PATH = 107;

export type Linux = ReturnType<typeof bindCalls>;

export const linux: Linux | null = ffi === null ? null : bindCalls(ffi);

const MSG_PEEK = 2;
const option = Buffer.alloc(4);
const text = Buffer.alloc(46);

export function setSocketOption(system: Linux, fd: number, level: number, name: number, value: number): boolean {
  option.writeInt32LE(value);
  return system.setsockopt(fd, level, name, option, 4) === 0;
}

/** Null if the system does not say. No option that we ask for has the value -1. */
export function getSocketOption(system: Linux, fd: number, level: number, name: number): number | null {
  const value = Buffer.alloc(4, 0xff);
  option.writeInt32LE(4);
  return system.getsockopt(fd, level, name, value, option) === 0 && value.readInt32LE() !== -1
    ? value.readInt32LE()
    : null;
}

export function encodeAddress(system: Linux, address: SocketAddress): Buffer {
  if ('path' in address) {
    const encoded = Buffer.from(`\0\0${address.path}\0`);
    encoded.writeUInt16LE(AF_UNIX);
    return encoded;
  }
  const family = address.host.includes(':') ? AF_INET6 : AF_INET;
  const [host, zone] = address.host.split('%');
  const encoded = Buffer.alloc(family === AF_INET ? 16 : 28);
  encoded.writeUInt16LE(family);
  encoded.writeUInt16BE(address.port, 2);
  if (system.inet_pton(family, host, encoded.subarray(family === AF_INET ? 4 : 8)) !== 1)
    throw new Error(`${address.host} is not an IP address`);
  if (zone !== undefined) encoded.writeUInt32LE(Number(zone) || system.if_nametoindex(zone), 24);
  return encoded;
}

export function decodeAddress(system: Linux, encoded: Buffer): Endpoint {
  const port = (encoded[2] << 8) | encoded[3];
  if (encoded[0] === AF_INET) return { address: `${encoded[4]}.${encoded[5]}.${encoded[6]}.${encoded[7]}`, port };
  if (encoded[0] !== AF_INET6) return NO_ENDPOINT;
  return { address: unmapAddress(system.inet_ntop(AF_INET6, encoded.subarray(8), text, text.length)), port };
}

/** An IPv4 client of a dual-stack socket is still an IPv4 client. */
export function unmapAddress(address: string): string {
  return address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
}

export function localEndpoint(system: Linux, fd: number): Endpoint {
  const encoded = Buffer.alloc(128);
  option.writeInt32LE(encoded.length);
  return system.getsockname(fd, encoded, option) === 0 ? decodeAddress(system, encoded) : NO_ENDPOINT;
}

/** Takes the socket's pending errno, or 0. */
export function socketError(system: Linux, fd: number): number {
  const pending = getSocketOption(system, fd, SOL_SOCKET, SO_ERROR);
  if (pending !== null) return pending;
  // Where getsockopt is refused, a read gives the error too.
  return system.recv(fd, system.addressOf(option), 1, MSG_PEEK) >= 0 || system.errno() === EAGAIN ? 0 : system.errno();
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the type is this list
function bindCalls(calls: Ffi) {
  const { bind, bindNumeric: number, errno, addressOf } = calls;
  return {
    errno,
    addressOf,
    watchFromLoop: bindLoopWatch(calls),
    socket: number('int socket(int, int, int)'),
    bind: number('int bind(int, void *, int)'),
    listen: number('int listen(int, int)'),
    accept4: number('int accept4(int, void *, void *, int)'),
    connect: number('int connect(int, void *, int)'),
    shutdown: number('int shutdown(int, int)'),
    close: number('int close(int)'),
    fcntl: number('int fcntl(int, int, long)'),
    // These really return ssize_t. We never ask for more than 31 bits' worth, and koffi returns an int more quickly.
    recv: number('int recv(int, ptr, size_t, int)'),
    send: number('int send(int, ptr, size_t, int)'),
    sendfile: number('int sendfile(int, int, void *, size_t)'),
    setsockopt: number('int setsockopt(int, int, int, void *, int)'),
    getsockopt: number('int getsockopt(int, int, int, void *, void *)'),
    getsockname: number('int getsockname(int, void *, void *)'),
    inet_pton: number('int inet_pton(int, const char *, void *)'),
    inet_ntop: bind<(...values: (number | Buffer)[]) => string>('const char *inet_ntop(int, void *, void *, int)'),
    if_nametoindex: number('uint32_t if_nametoindex(const char *)'),
    epoll_create1: number('int epoll_create1(int)'),
    epoll_ctl: number('int epoll_ctl(int, int, int, ptr)'),
    // Node's own loop waits with this call and not with epoll_wait, so any sandbox in which Node runs allows it.
    epoll_pwait: number('int epoll_pwait(int, ptr, int, int, ptr)'),
    flock: number('int flock(int, int)'),
    prctl: number('int prctl(int, long, long, long, long)'),
    sched_setaffinity: number('int sched_setaffinity(int, size_t, void *)'),
  };
}
