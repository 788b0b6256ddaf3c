// CONNECT has two uses. With a host and a port as its target, it asks a forward proxy for a tunnel (RFC 9110 section
// 9.3.6). With a protocol and a path, it is how HTTP/2 and HTTP/3 open a WebSocket (RFC 8441, RFC 9220).
import type { Exchange } from './exchange.js';
import { parseAuthority } from './url.js';

export function namesTunnelEnd(authority: string): boolean {
  const parsed = parseAuthority(authority);
  return parsed !== null && parsed.host !== '' && Boolean(parsed.port);
}

/**
 * Sets the request that handlers see. A tunnel is asked of the path "/". A WebSocket is asked for as over HTTP/1.1,
 * with a GET that offers an upgrade, so that every rule for its path applies to it.
 */
export function presentConnect({ received, request }: Exchange, protocol: string): void {
  received.upgrade = protocol;
  if (protocol === '') request.target = request.originalTarget = '/';
  else request.method = 'GET';
}
