// `H2O.next` and `H2O.reprocess`: a request that is served inside this worker, for a handler that wants to see the
// response.
import type { BodyStream } from '../../http/body-stream.js';
import { type Body, isBuffer, toStream } from '../../http/body.js';
import { Exchange } from '../../http/exchange.js';
import { Fields, isToken } from '../../http/fields.js';
import type { Responder } from '../../http/responder.js';
import type { Spool } from '../../http/spool.js';
import { encodeOctet, encodePath } from '../../http/url.js';
import { runHandlers } from '../../pipeline/dispatch.js';
import { continueOn } from '../../pipeline/meet-conditions.js';
import { inform } from '../../pipeline/respond.js';
import { fault, now } from '../../system/turn.js';
import { variableOf } from './request-facts.js';

export interface Answer {
  status: number;
  fields: Fields;
  contentLength: number;
  body: Buffer | BodyStream | null;
}

export interface Asker {
  begin(answer: Answer): void;
  /** The request has failed. This may come before or after `begin`. */
  fail(error: Error): void;
}

/** Keys of env that describe the request, and so are not passed on as variables. */
const DERIVED =
  /^(REQUEST_(METHOD|URI)|SCRIPT_NAME|PATH_INFO|QUERY_STRING|SERVER_(NAME|PROTOCOL|ADDR|PORT|SOFTWARE)|REMOTE_(ADDR|PORT)|CONTENT_LENGTH|HTTP_HOST|rack\..*)$/;

export class Subrequest implements Responder {
  private readonly exchange: Exchange;

  /**
   * With `next`, it goes to the handlers after the parent's; otherwise it is routed afresh. Throws if `env` is not fit
   * for that.
   */
  constructor(
    private readonly parent: Exchange,
    next: boolean,
    env: Map<string, string>,
    body: Spool | null,
    private readonly asker: Asker,
  ) {
    const get = (name: string): string => env.get(name) ?? '';
    const query = get('QUERY_STRING') === '' ? '' : `?${get('QUERY_STRING')}`;
    const target = `${encodePath(get('SCRIPT_NAME')) + get('PATH_INFO').replaceAll('?', '%3F') || '/'}${query}`.replace(
      /[\x00-\x20#\x7f-\xff]/g,
      encodeOctet,
    );
    if (!isToken(get('REQUEST_METHOD')) || !target.startsWith('/'))
      throw new Error('env does not hold a valid method and path');
    const exchange = (this.exchange = new Exchange(
      parent.connection,
      this,
      parent.received.protocol,
      get('REQUEST_METHOD'),
      get('HTTP_HOST'),
      target,
      new Fields(),
      now(),
    ));
    for (const [name, value] of env) {
      if (DERIVED.test(name)) continue;
      if (name.startsWith('HTTP_') || name === 'CONTENT_TYPE')
        exchange.request.headers.add(headerFor(name, parent.request.headers), value);
      else exchange.setEnv(name, value);
    }
    const { router } = parent;
    const { forwardedAddress } = parent.request;
    const { delegations } = parent.progress;
    const reprocesses = parent.progress.reprocesses + (next ? 0 : 1);
    exchange.router = router;
    exchange.request.forwardedAddress = forwardedAddress;
    exchange.request.isSignedOn = parent.request.isSignedOn;
    exchange.request.body = body;
    exchange.request.bodyLength = body?.length ?? 0;
    exchange.progress.delegations = delegations;
    exchange.progress.reprocesses = reprocesses;
    exchange.request.scheme = get('rack.url_scheme') === 'https' ? 'https' : 'http';
    if (reprocesses > parent.route.settings.maxReprocesses) throw new Error('too many internal redirects');
    const problem = router.route(exchange);
    if (problem !== '') throw new Error(problem);
    if (next) goOnAfter(parent, exchange);
    // The filters that both routes have run once, on the parent's response.
    exchange.route = {
      ...exchange.route,
      filters: next ? [] : exchange.route.filters.filter((filter) => !parent.route.filters.includes(filter)),
    };
  }

  start(): void {
    runHandlers(this.exchange);
  }

  /** Releases what its handlers hold. */
  close(): void {
    if (this.exchange.progress.phase === 'closed') return;
    this.exchange.progress.phase = 'closed';
    for (const closer of this.exchange.progress.closers ?? []) {
      try {
        closer();
      } catch (error) {
        fault(error);
      }
    }
  }

  send(exchange: Exchange, body: Body | null): void {
    const { status, headers: responseHeaders, contentLength } = exchange.response;
    this.asker.begin({
      status,
      fields: responseHeaders,
      contentLength,
      body: body === null || isBuffer(body) ? body : toStream(body),
    });
  }

  inform(status: number, fields: Fields): void {
    inform(this.parent, status, fields);
  }

  abort(): void {
    this.asker.fail(new Error('its handler failed'));
  }

  upgrade(): null {
    return null;
  }

  push(): boolean {
    return false;
  }

  streamInfo(): null {
    return null;
  }
}

/** A client's `X_Role` must not come out as `X-Role`. */
function headerFor(variable: string, headers: Fields): string {
  const dashed = variable
    .replace(/^HTTP_/, '')
    .toLowerCase()
    .replaceAll('_', '-');
  const sent = headers.names().filter((name) => variableOf(name) === variable);
  return sent.length === 0 || sent.includes(dashed) ? dashed : sent[0];
}

/** Gives the request of `H2O.next` the handlers that follow the one that made it. It may meet other conditions. */
function goOnAfter(parent: Exchange, exchange: Exchange): void {
  const { route, progress } = parent;
  if (route.variant !== null && route.variant.choose === exchange.route.variant?.choose)
    return continueOn(exchange, exchange.route, route.handlers.slice(0, progress.nextHandler));
  if (exchange.route.handlers !== route.handlers)
    throw new Error('H2O.next cannot leave its host and path; H2O.reprocess can');
  exchange.progress.nextHandler = progress.nextHandler;
}
