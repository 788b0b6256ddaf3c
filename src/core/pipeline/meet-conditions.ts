// A request for /uploads/ or /uploads/a.php/x is served by a file of another name. The conditions of `when` must hold for
// that file too, or a rule that refuses scripts could be walked around.
import type { Exchange } from '../http/exchange.js';
import type { Route } from '../http/route.js';
import { encodePath, normalisePath } from '../http/url.js';
import { runHandlers } from './dispatch.js';
import { logError } from './log-error.js';
import { respondError } from './respond.js';

const MAX_MOVES = 4;

/** How often the request that has this copy of a route has been moved. */
const moves = new WeakMap<Route, number>();

/**
 * A handler calls this once it knows the URL path of the file that it would serve. True means that the file meets other
 * conditions than the request did, and that their route has taken the request.
 */
export function meetConditionsOf(exchange: Exchange, file: string): boolean {
  const { route, progress } = exchange;
  if (route.variant === null) return false;
  // The name of an index may have dot segments, or begin with a slash.
  const normal = file.includes('/.') || file.includes('//') ? normalisePath(encodePath(file)) : null;
  const chosen = route.variant.choose(exchange, normal ?? file);
  if (chosen?.variant === route.variant) return false;
  const count = (moves.get(route) ?? 0) + 1;
  if (chosen === null) {
    respondError(exchange, 414);
  } else if (count > MAX_MOVES) {
    logError(exchange, 'when', 'the handlers of two conditions keep choosing files that meet the other');
    respondError(exchange, 500);
  } else {
    continueOn(exchange, chosen, route.handlers.slice(0, progress.nextHandler - 1));
    moves.set(exchange.route, count);
    runHandlers(exchange);
  }
  return true;
}

/** Moves a request to another route of its path. The gates and handlers that it has passed do not run again. */
export function continueOn(exchange: Exchange, route: Route, passed: Route['handlers']): void {
  exchange.route = { ...route, handlers: [...passed, ...route.handlers.filter((each) => !passed.includes(each))] };
  exchange.progress.nextHandler = passed.length;
}
