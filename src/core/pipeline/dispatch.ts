// Takes a request through its route's handlers.
import type { Scheme } from '../http/connection-info.js';
import type { Exchange } from '../http/exchange.js';
import { stackOf } from '../system/errors.js';
import { announceEarly } from './hints/announce.js';
import { logError } from './log-error.js';
import { abort, respondError } from './respond.js';

export interface Destination {
  method: string;
  /** Path and query, encoded as in a request. */
  target: string;
  /** The present ones by default. */
  scheme?: Scheme;
  authority?: string;
  /** Whether the request body goes along. */
  keepBody: boolean;
}

/** Offers the request to each remaining handler. A handler that took it, and then declines after all, calls this. */
export function runHandlers(exchange: Exchange): void {
  const { progress } = exchange;
  if (progress.phase !== 'open') return;
  const { handlers } = exchange.route;
  try {
    while (progress.nextHandler < handlers.length) {
      // A handler that passed the request on may have added Link headers, which can go out now as Early Hints.
      if (!exchange.response.headers.isEmpty()) announceEarly(exchange, exchange.response.headers);
      if (handlers[progress.nextHandler++](exchange)) return;
    }
  } catch (error) {
    return failHandler(exchange, error);
  }
  respondError(exchange, 404);
}

/** An internal redirect: serves another URL as the answer to this request. Response headers set so far stay. */
export function reprocess(exchange: Exchange, destination: Destination): void {
  const { request } = exchange;
  if (exchange.progress.phase !== 'open') return;
  if (++exchange.progress.reprocesses > exchange.route.settings.maxReprocesses) {
    logError(exchange, 'pipeline', 'too many internal redirects');
    return respondError(exchange, 502, 'too many internal reprocesses');
  }
  exchange.restart(destination.method, destination.keepBody);
  request.target = destination.target;
  request.scheme = destination.scheme ?? request.scheme;
  request.authority = destination.authority ?? request.authority;
  routeAndRun(exchange);
}

export function routeAndRun(exchange: Exchange): void {
  const problem = exchange.router.route(exchange);
  if (problem !== '') respondError(exchange, 400, problem);
  else if (exchange.request.method !== 'CONNECT' || exchange.route.opensTunnels) runHandlers(exchange);
  else respondError(exchange, 501, 'CONNECT is not supported');
}

/** For an exception in a handler: a 500, or an abort if the response has begun. */
export function failHandler(exchange: Exchange, error: unknown): void {
  logError(exchange, 'handler', stackOf(error));
  if (exchange.progress.phase === 'open') respondError(exchange, 500);
  else abort(exchange);
}
