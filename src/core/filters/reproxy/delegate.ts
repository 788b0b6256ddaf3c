import type { ForwardOptions } from '../../handlers/proxy/options.js';
import { createFollower, redirectedRequest } from '../../handlers/redirect/follow-url.js';
import { discardBody } from '../../http/body.js';
import { Fields } from '../../http/fields.js';
import { logError } from '../../pipeline/log-error.js';
import { respondError } from '../../pipeline/respond.js';
import { type Filter, TAKEN } from '../../pipeline/route.js';
import type { Runtime } from '../../server/runtime.js';

export default async function delegate(forward: ForwardOptions, runtime: Runtime): Promise<Filter> {
  const follow = await createFollower(forward, runtime);
  return (exchange, body) => {
    const url = exchange.responseHeaders.get('x-reproxy-url');
    if (url === undefined || exchange.statusOverride !== 0) return body;
    discardBody(body);
    if (++exchange.delegations > exchange.route.settings.maxDelegations) {
      logError(exchange, 'reproxy', 'too many internal delegations');
      respondError(exchange, 502, 'too many internal delegations');
    } else {
      exchange.responseHeaders = new Fields();
      // It has been counted against a limit of its own.
      exchange.reprocesses--;
      follow(exchange, redirectedRequest(exchange, exchange.status, url));
    }
    return TAKEN;
  };
}
