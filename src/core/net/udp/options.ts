// The socket options that QUIC needs. Whoever reads a socket sets them, so a deploy can change them.
import { isIPv6 } from 'node:net';
import { IPPROTO_IPV6, SOL_SOCKET, SO_RCVBUF, SO_SNDBUF, setSocketOption } from '../../system/linux.js';
import { trySocketOption } from '../../system/refused-calls.js';
import { IPPROTO_IP, IP_PKTINFO, SOL_UDP, UDP_GRO, UDP_SEGMENT, udpSystem } from './calls.js';
import { isWildcard } from './path.js';

/** Sizes are in bytes. */
export interface UdpOptions {
  /** A datagram that is larger is dropped. */
  maxDatagramSize: number;
  /** Whether to hand the kernel many datagrams as one, where it can cut them apart (GSO). */
  segmentOutput: boolean;
  /** Whether the kernel may join one peer's datagrams (GRO). It suits a socket that has a single peer. */
  joinInput: boolean;
  sendBuffer?: number;
  receiveBuffer?: number;
}

/** All connections share a socket's buffers, so the system's usual 208 KiB would drop a burst. */
const DEFAULT_BUFFER = 2 * 1024 * 1024;
const [SO_SNDBUFFORCE, SO_RCVBUFFORCE] = [32, 33];
const IPV4 = { level: IPPROTO_IP, discover: 10, trafficClass: 13, destination: IP_PKTINFO };
const IPV6 = { level: IPPROTO_IPV6, discover: 23, trafficClass: 66, destination: 49 };
/** Never fragment, and ignore what ICMP says of the path's MTU, which anyone can forge: RFC 9000 section 14. */
const PMTUDISC_PROBE = 3;

/** Returns the options that hold on a socket that is bound to `address`. Throws if one that has no substitute fails. */
export function applyOptions(fd: number, address: string, options: UdpOptions): UdpOptions {
  const system = udpSystem();
  const { level, discover, trafficClass, destination } = isIPv6(address) ? IPV6 : IPV4;
  const works = (at: number, name: number, value: number): boolean =>
    trySocketOption(system, fd, '', at, name, value) === null;
  const demand = (label: string, at: number, name: number, value: number): void => {
    const refusal = trySocketOption(system, fd, label, at, name, value);
    if (refusal !== null) throw new Error(refusal);
  };
  // Root may pass the system's limit on a buffer's size. For anyone else the kernel lowers the size to that limit.
  const resize = (label: string, name: number, forced: number, size: number | undefined): void => {
    if (works(SOL_SOCKET, forced, size ?? DEFAULT_BUFFER)) return;
    if (size === undefined) setSocketOption(system, fd, SOL_SOCKET, name, DEFAULT_BUFFER);
    else demand(label, SOL_SOCKET, name, size);
  };
  resize('SO_SNDBUF', SO_SNDBUF, SO_SNDBUFFORCE, options.sendBuffer);
  resize('SO_RCVBUF', SO_RCVBUF, SO_RCVBUFFORCE, options.receiveBuffer);
  if (isWildcard(address)) demand('PKTINFO', level, destination, 1);
  // Without the first, large datagrams may travel in fragments. Without the second, the peer stops using ECN.
  setSocketOption(system, fd, level, discover, PMTUDISC_PROBE);
  setSocketOption(system, fd, level, trafficClass, 1);
  return {
    ...options,
    segmentOutput: options.segmentOutput && works(SOL_UDP, UDP_SEGMENT, 0),
    joinInput: options.joinInput && works(SOL_UDP, UDP_GRO, 1),
  };
}
