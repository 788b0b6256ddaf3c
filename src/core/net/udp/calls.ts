// The system calls for datagrams. They are bound here and not in system/linux.ts, so that a server without HTTP/3 does
// not spend its start on them.
import { ffi, systemError } from '../../system/ffi.js';
import { type Linux, SOCK_FLAGS, linux } from '../../system/linux.js';
import { describeRefusal, findRefusal } from '../../system/refused-calls.js';
import { whyNoEpoll } from '../network.js';

export const IPPROTO_IP = 0;
export const IP_TOS = 1;
export const IP_PKTINFO = 8;
export const IPV6_PKTINFO = 50;
export const IPV6_TCLASS = 67;
export const SOL_UDP = 17;
export const UDP_SEGMENT = 103;
export const UDP_GRO = 104;
export const MSG_DONTWAIT = 0x40;
const SOCK_DGRAM = 2;
const [EBADF, ENOTSOCK] = [9, 88];

export interface UdpSystem extends Linux {
  recvmmsg(fd: number, messages: number, count: number, flags: number, timeout: number): number;
  sendmmsg(fd: number, messages: number, count: number, flags: number): number;
}

let bound: UdpSystem | string | undefined;

/** Why this process cannot have UDP sockets of its own, or null. */
export function whyNoUdp(): string | null {
  bound ??= bindCalls();
  return typeof bound === 'string' ? bound : null;
}

/** Throws where `whyNoUdp` gives a reason. */
export function udpSystem(): UdpSystem {
  bound ??= bindCalls();
  if (typeof bound === 'string') throw new Error(`UDP sockets cannot be used: ${bound}`);
  return bound;
}

export function openUdp(family: number): number {
  const system = udpSystem();
  const fd = system.socket(family, SOCK_DGRAM | SOCK_FLAGS, 0);
  if (fd < 0) throw systemError(system.errno(), 'socket');
  return fd;
}

/** As in system/refused-calls.ts, only a real kernel answers a descriptor that cannot exist with EBADF. */
function bindCalls(): UdpSystem | string {
  const obstacle = whyNoEpoll();
  if (obstacle !== null || ffi === null || linux === null) return String(obstacle);
  const system: UdpSystem = {
    ...linux,
    recvmmsg: ffi.bindNumeric('int recvmmsg(int, ptr, int, int, ptr)'),
    sendmmsg: ffi.bindNumeric('int sendmmsg(int, ptr, int, int)'),
  };
  const scratch = Buffer.alloc(64);
  const probes = {
    recvmmsg: () => system.recvmmsg(-1, system.addressOf(scratch), 1, 0, 0),
    sendmmsg: () => system.sendmmsg(-1, system.addressOf(scratch), 1, 0),
  };
  for (const [name, probe] of Object.entries(probes)) {
    if (probe() >= 0) return `${name} does nothing`;
    if (![EBADF, ENOTSOCK].includes(system.errno())) return describeRefusal(system, name);
  }
  return findRefusal(system, 'bind', 'getsockname') ?? system;
}
