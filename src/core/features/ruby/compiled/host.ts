// `H2O::Host`: what the server does for our own Ruby in share/h2o/mruby.
import { newModule } from '../objects/classes.js';
import { method, methodsOf } from '../objects/methods.js';
import { RString, type Value, isTruthy } from '../objects/values.js';
import { clientOf } from '../request-facts.js';
import { currentJob } from './job.js';

export const HOST = newModule('H2O::Host');

export const hostMethods = methodsOf<Value>(HOST.rubyClass, {
  client_address: method(1, (_self, [forwarded]) => clientAddress(forwarded)),
});

/** The client: behind a proxy that is trusted, the one that X-Forwarded-For names. With false, the peer. */
export function clientAddress(forwarded: Value): Value {
  const { exchange, hasTrustedProxies } = currentJob();
  if (exchange === null) return null;
  return new RString(
    isTruthy(forwarded) ? clientOf(exchange, hasTrustedProxies) : exchange.connection.remote().address,
  );
}
