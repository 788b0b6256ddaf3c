// Serves another URL as the answer to a request: from our own hosts if it names one, and otherwise by fetching it.
import type { Exchange, Scheme } from '../../http/exchange.js';
import { encodeOctet, encodePath, splitAbsoluteUrl } from '../../http/url.js';
import { reprocess } from '../../pipeline/dispatch.js';
import type { Runtime } from '../../server/runtime.js';
import type { Forwarding } from '../proxy/forward-to-url.js';
import type { ForwardOptions } from '../proxy/options.js';

export type Follow = (exchange: Exchange, request: Forwarding) => void;

interface Resolved {
  scheme: Scheme;
  /** Null for the request's own. */
  authority: string | null;
  target: string;
}

/** With null, the URLs are known to name no host, and the HTTP client is not loaded. */
export async function createFollower(options: ForwardOptions | null, runtime: Runtime): Promise<Follow> {
  const fetcher = options === null ? null : await import('../proxy/forward-to-url.js');
  return (exchange, { method, url, keepBody }) => {
    const resolved = resolveUrl(exchange, url);
    const { scheme, authority, target } = resolved;
    if (fetcher === null || options === null || isOurs(exchange, resolved)) {
      reprocess(exchange, { method, target, keepBody, scheme, authority: authority ?? undefined });
    } else {
      fetcher.forwardToUrl(exchange, { method, url: `${scheme}://${authority}${target}`, keepBody }, options, runtime);
    }
  };
}

export function isOurs({ router }: Exchange, { scheme, authority }: Resolved): boolean {
  return authority === null || router.findHost(authority, scheme) !== undefined;
}

/** RFC 3986 section 5.2, but dot segments are left to whoever serves the target. */
export function resolveUrl({ scheme, path, query }: Exchange, reference: string): Resolved {
  const url = reference.split('#', 1)[0].replace(/[\x00-\x20\x7f-\xff]/g, encodeOctet);
  if (url[0] === '/' && url[1] !== '/') return { scheme, authority: null, target: url };
  const absolute = splitAbsoluteUrl(url[0] === '/' ? `${scheme}:${url}` : url);
  if (absolute !== null) return absolute;
  const base = encodePath(url === '' || url[0] === '?' ? path : path.slice(0, path.lastIndexOf('/') + 1));
  return { scheme, authority: null, target: base + (url || query) };
}

/** RFC 9110 section 15.4: only 307 and 308 keep the method and the body. */
export function redirectedRequest({ method }: Exchange, status: number, url: string): Forwarding {
  const keepBody = status === 307 || status === 308;
  return { method: keepBody ? method : 'GET', url, keepBody };
}
