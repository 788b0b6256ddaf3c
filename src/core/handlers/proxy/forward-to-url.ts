// Answers an exchange from an absolute URL that is none of our hosts, as X-Reproxy-URL and error documents may ask.
import { parseUrl } from '../../client/origin.js';
import type { Exchange } from '../../http/exchange.js';
import { logError } from '../../pipeline/log-error.js';
import { respondError } from '../../pipeline/respond.js';
import type { Runtime } from '../../server/runtime.js';
import type { ForwardOptions } from './options.js';
import { clientFor } from './registry.js';
import { Relay } from './relay.js';

export interface Forwarding {
  method: string;
  /** As octets. */
  url: string;
  /** Whether the request body goes along. */
  keepBody: boolean;
}

/**
 * Like `reprocess`, and counted with it: response headers set so far stay, and the answer goes through the present route's filters.
 * `options` come from `planForwarding`.
 */
export function forwardToUrl(exchange: Exchange, { method, url, keepBody }: Forwarding, options: ForwardOptions, runtime: Runtime): void {
  if (exchange.phase !== 'open') return;
  const destination = parseUrl(url);
  // A local socket is for the configuration to name, not a response.
  if (destination === null || destination.origin.socketPath !== null) return refuse(exchange, `cannot fetch ${JSON.stringify(url.slice(0, 200))}`);
  if (++exchange.reprocesses > exchange.route.settings.maxReprocesses) return refuse(exchange, 'too many internal redirects');
  exchange.method = method;
  exchange.status = 0;
  exchange.reason = '';
  exchange.contentLength = -1;
  exchange.mime = null;
  if (!keepBody) {
    exchange.body = null;
    exchange.bodyLength = 0;
  }
  const { origin, target } = destination;
  const client = runtime.once(options, () => clientFor(options.client, runtime));
  new Relay(exchange, options).send(client.pool(origin), origin.authority, target);
}

function refuse(exchange: Exchange, message: string): void {
  logError(exchange, 'proxy', message);
  respondError(exchange, 502);
}
