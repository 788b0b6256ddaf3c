// The pipeline of one listener, as its engines see it.
import type { Application } from '../http/engine.js';
import type { Exchange } from '../http/exchange.js';
import { fault, now } from '../system/turn.js';
import { routeAndRun } from './dispatch.js';
import { logError } from './log-error.js';
import { abort, overrule, respondError } from './respond.js';
import type { ListenerRouter } from './router.js';

/** Requests that were given a status, and those of them whose status was 5xx or stood for one. */
export interface AnswerCount {
  requests: number;
  errors: number;
}

export class Pipeline implements Application {
  constructor(
    private readonly router: ListenerRouter,
    private readonly answers: AnswerCount,
    readonly count?: (event: string) => void,
  ) {
    router.count = count;
  }

  start(exchange: Exchange): void {
    exchange.router = this.router;
    routeAndRun(exchange);
  }

  refuse(exchange: Exchange, status: number, message: string): void {
    if (exchange.router === this.router) return overrule(exchange, status, message);
    // No handler will read the body, and the answer must not wait for its end.
    exchange.received.body?.cancel();
    exchange.router = this.router;
    this.router.route(exchange);
    respondError(exchange, status, message);
  }

  fail(exchange: Exchange, error: Error): void {
    logError(exchange, 'response', `cut short: ${error.message}`);
    abort(exchange);
  }

  finish(exchange: Exchange): void {
    const { progress, route } = exchange;
    const { closers } = progress;
    progress.phase = 'closed';
    progress.closedAt = now();
    // An HTTP/2 stream can be reset while it waits to start.
    if (exchange.router !== this.router) return;
    const { status } = exchange.response;
    if (status !== 0) this.answers.requests++;
    if (status >= 500 || progress.hidesError) this.answers.errors++;
    for (let i = 0; closers !== null && i < closers.length; i++) {
      try {
        closers[i]();
      } catch (error) {
        fault(error);
      }
    }
    for (let i = 0; i < route.loggers.length; i++) {
      try {
        route.loggers[i].log(exchange);
      } catch (error) {
        fault(error);
      }
    }
  }
}
