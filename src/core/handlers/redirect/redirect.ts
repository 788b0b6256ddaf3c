import type { Exchange } from '../../http/exchange.js';
import { encodePath } from '../../http/url.js';
import { respondRedirect } from '../../pipeline/respond.js';
import type { Handler } from '../../pipeline/route.js';
import type { Runtime } from '../../server/runtime.js';
import type { ForwardOptions } from '../proxy/options.js';
import { createFollower, redirectedRequest } from './follow-url.js';

interface RedirectOptions {
  url: string;
  status: number;
  internal: boolean;
  forward: ForwardOptions | null;
}

export default async function redirectTo({ url, status, internal, forward }: RedirectOptions, runtime: Runtime): Promise<Handler> {
  const follow = internal ? await createFollower(forward, runtime) : null;
  return (exchange) => {
    const location = joinUrl(url, exchange);
    if (follow === null) respondRedirect(exchange, status, location);
    else follow(exchange, redirectedRequest(exchange, status, location));
    return true;
  };
}

/** Exactly one slash parts the URL from the rest of the path, so the rest can never lengthen a host's name. */
function joinUrl(url: string, { path, query, route: { prefix } }: Exchange): string {
  const slash = prefix.endsWith('/') ? prefix.length - 1 : prefix.length;
  return url + encodePath(path.slice(url.endsWith('/') ? slash + 1 : slash)) + query;
}
