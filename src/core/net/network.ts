import { whyNoFfi } from '../system/ffi.js';
import { linux } from '../system/linux.js';
import { findRefusal } from '../system/refused-calls.js';
import { createEpollNetwork, sharedPoller } from './epoll/epoll-network.js';
import { nodeNetwork } from './node/node-network.js';
import type { Network } from './transport.js';

let chosen: Network | null = null;

/** The fastest network that this process can have. */
export function network(): Network {
  return (chosen ??=
    linux === null || whyNoEpoll() !== null ? nodeNetwork : createEpollNetwork(linux, sharedPoller(linux)));
}

/**
 * Why the sockets are left to Node, or null if they are not. Node reads and writes with other calls, and closes where
 * it cannot shut down.
 */
export function whyNoEpoll(): string | null {
  return linux === null ? whyNoFfi : findRefusal(linux, 'epoll_pwait', 'recv', 'send', 'shutdown');
}
