// The UDP sockets of a server that is a single process. It has one for each address, and so needs no steering.
import { randomBytes } from 'node:crypto';
import { bindUdp } from '../../net/udp/bind.js';
import { udpSystem } from '../../net/udp/calls.js';
import { localEndpoint } from '../../system/linux.js';
import type { Binding } from '../listeners.js';
import { type QuicAssignment, type QuicNeeds, bindQuicListener, quicUrl } from './addresses.js';

export interface OwnSockets {
  assignment: QuicAssignment;
  addresses: { url: string; port: number }[];
  close(): void;
}

/** Binds every listener, or none. */
export async function bindOwnSockets(listeners: QuicNeeds[], tcp: Binding[]): Promise<OwnSockets> {
  const system = udpSystem();
  const fds: number[] = [];
  const own: OwnSockets = {
    assignment: { lane: 0, sockets: [] },
    addresses: [],
    close: () => fds.splice(0).forEach((fd) => system.close(fd)),
  };
  try {
    for (const listener of listeners.keys()) {
      await bindQuicListener(listeners, listener, tcp, (host, asked) => {
        const fd = bindUdp(host, asked, false);
        const { port } = localEndpoint(system, fd);
        fds.push(fd);
        own.assignment.sockets.push({ listener, port, fd, secret: randomBytes(32).toString('hex') });
        own.addresses.push({ url: quicUrl(host, port), port });
        return port;
      });
    }
  } catch (error) {
    own.close();
    throw error;
  }
  return own;
}
