// `H2O::Host`: what the server does for our own Ruby in share/h2o/mruby.
import { fault } from '../../../system/turn.js';
import type { Operations } from '../host/operations.js';
import type { Plain } from '../host/plain.js';
import { newModule } from '../objects/classes.js';
import { ARGUMENT_ERROR, raise } from '../objects/exceptions.js';
import { method, methodsOf } from '../objects/methods.js';
import { textOf } from '../objects/send.js';
import { RArray, RString, type Value, integerOf, isTruthy } from '../objects/values.js';
import { clientOf } from '../request-facts.js';
import { Size } from '../vm/protocol.js';
import { CHANNEL, Channel } from './channel.js';
import { currentJob } from './job.js';

export const HOST = newModule('H2O::Host');

export const hostMethods = methodsOf<Value>(HOST.rubyClass, {
  client_address: method(1, (_self, [forwarded]) => clientAddress(forwarded)),
  next_id: method(0, () => currentJob().engine.nextId()),
  start: method([1, Infinity], (_self, words) => start(words.map(textOf))),
});

/** The client: behind a proxy that is trusted, the one that X-Forwarded-For names. With false, the peer. */
export function clientAddress(forwarded: Value): Value {
  const { exchange, hasTrustedProxies } = currentJob();
  if (exchange === null) return null;
  return new RString(
    isTruthy(forwarded) ? clientOf(exchange, hasTrustedProxies) : exchange.connection.remote().address,
  );
}

/** Gives a channel to which the operation's result will be pushed. */
function start([name, ...words]: string[]): Channel {
  if (words.reduce((sum, word) => sum + 4 + word.length, 4 + name.length) > Size.ARGUMENTS)
    raise(ARGUMENT_ERROR, `the arguments are over ${Size.ARGUMENTS} bytes`);
  const job = currentJob();
  const channel = new Channel(CHANNEL);
  job.postpone(() => {
    const result = (job.engine.operations as Operations).run(name, words);
    result.then((plain) => channel.push(toValue(plain))).catch(fault);
  });
  return channel;
}

/** No Ruby is running, so the objects are made empty and then filled, which charges nobody's budget. */
function toValue(plain: Plain): Value {
  if (typeof plain === 'string') return Object.assign(new RString(''), { text: plain });
  if (Array.isArray(plain)) return Object.assign(new RArray([]), { items: plain.map(toValue) });
  return typeof plain === 'bigint' ? integerOf(plain) : plain;
}
