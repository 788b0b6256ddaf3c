// A request may wait on a channel to which nothing is ever pushed. It must not hold its place for ever once its client
// has left, and yet a handler that is halfway through a few quick commands should be let finish them.
import type { Exchange } from '../../../http/exchange.js';

/** In milliseconds. */
const GRACE = 5000;

/** Calls `abandon` if the handler is still running some time after its exchange has closed. */
export function whenAbandoned(exchange: Exchange, isRunning: () => boolean, abandon: () => void): void {
  exchange.onClose(() => {
    if (isRunning()) setTimeout(() => isRunning() && abandon(), GRACE).unref();
  });
}
