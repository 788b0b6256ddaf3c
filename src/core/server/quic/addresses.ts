// Works out the UDP addresses that a plan's QUIC listeners ask for.
import { isIPv6 } from 'node:net';
import type { QuicListenerPlan } from '../../feature-api/plan.js';
import { codeOf } from '../../system/errors.js';
import { type Binding, bindEachHost, describeAddress, explainBindError, resolveHosts } from '../listeners.js';

export type QuicNeeds = Pick<QuicListenerPlan, 'address' | 'twin'>;

/** What one process is given. It takes no QUIC connection if `lane` and each `fd` are null, but still advertises. */
export interface QuicAssignment {
  lane: number | null;
  /** One for each address. `listener` is an index in `QuicPlan.listeners`, and `secret` is in hexadecimal. */
  sockets: { listener: number; port: number; secret: string; fd: number | null }[];
}

/**
 * Binds or finds the sockets of one IP address, and returns their port. `key` stays the same from one deploy to the
 * next, even where any free port will do.
 */
export type BindAddress = (host: string, port: number, key: string) => number;

/** Calls `bind` for each IP address of one listener. `tcp` has the bindings of the same plan. */
export async function bindQuicListener(
  listeners: QuicNeeds[],
  index: number,
  tcp: Binding[],
  bind: BindAddress,
): Promise<void> {
  const { address, twin } = listeners[index];
  const wanted = tcp.find(({ listener }) => listener === twin)?.port ?? address.port;
  const isAlike = (other: QuicNeeds): boolean =>
    other.twin === null && other.address.port === 0 && other.address.host === address.host;
  const name = wanted === 0 ? `any ${listeners.slice(0, index).filter(isAlike).length}` : wanted;
  try {
    let isFirst = true;
    bindEachHost(await resolveHosts(address.host), wanted, (host, port) => {
      const mayMove = isFirst && address.port === 0;
      isFirst = false;
      try {
        return bind(host, port, `${host} ${name}`);
      } catch (error) {
        // The system chose the TCP port without looking at UDP. Alt-Svc can name another.
        if (mayMove && codeOf(error) === 'EADDRINUSE') return bind(host, 0, `${host} ${name}`);
        throw error;
      }
    });
  } catch (error) {
    throw new Error(`cannot listen for QUIC on ${describeAddress(address)}: ${explainBindError(error)}`, {
      cause: error,
    });
  }
}

export function quicUrl(host: string, port: number): string {
  return `quic://${isIPv6(host) ? `[${host}]` : host}:${port}/`;
}
