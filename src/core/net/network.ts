import { createEpollNetwork } from './epoll-network.js';
import { linux } from './linux.js';
import { nodeNetwork } from './node-network.js';
import type { Network } from './transport.js';

let chosen: Network | null = null;

/** The fastest network that this process can have. */
export function network(): Network {
  return (chosen ??= linux === null ? nodeNetwork : createEpollNetwork(linux));
}
