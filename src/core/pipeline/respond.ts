// Takes a response through its route's filters to the engine. Each verb does nothing once the exchange has
// been answered or closed, so a handler that finishes late need not check.
import { BodyStream } from '../http/body-stream.js';
import { type Body, discardBody, isBuffer } from '../http/body.js';
import { isRefusal, sendContinue } from '../http/early-response.js';
import type { Exchange } from '../http/exchange.js';
import { isConnectionField } from '../http/field-names.js';
import { Fields } from '../http/fields.js';
import { TAKEN } from '../http/route.js';
import { allowsContent, errorMessageFor } from '../http/status.js';
import { encodeOctet } from '../http/url.js';
import { stackOf } from '../system/errors.js';
import { escapeHtml } from '../system/escape.js';
import { defer, now } from '../system/turn.js';
import { announceFinal, sendInformational } from './hints/announce.js';
import { logError } from './log-error.js';

/** Sends the status and headers that are set on the exchange, with `body`, which the caller gives up. */
export function respond(exchange: Exchange, body: Body | null): void {
  const { response } = exchange;
  if (exchange.progress.phase !== 'open') return discardBody(body);
  const { interceptor } = response;
  if (interceptor !== null) {
    response.interceptor = null;
    return interceptor.intercept(body);
  }
  const { filters, keepsOriginalHeaders } = exchange.route;
  if (response.originalStatus === 0) {
    response.originalStatus = response.status;
    if (keepsOriginalHeaders) response.originalHeaders = response.headers.clone();
  }
  if (response.statusOverride !== 0) {
    response.status = response.statusOverride;
    response.reason = '';
    response.onOverride?.();
  }
  if (exchange.received.method === 'CONNECT' && response.status < 300) {
    // The client would take any success for an open tunnel (RFC 9110 section 9.3.6).
    discardBody(body);
    return refuse(exchange, 502, 'the request was answered, but no tunnel was opened');
  }
  // Pushes start ahead of the filters, so that the CASPER cookie can tell of them.
  if (response.headers.has('link')) announceFinal(exchange);
  let current = measure(exchange, body);
  try {
    for (let i = 0; i < filters.length; i++) {
      const result = filters[i](exchange, current);
      if (result === TAKEN) return;
      if (result !== current) current = measure(exchange, result);
    }
  } catch (error) {
    discardBody(current);
    logError(exchange, 'filter', stackOf(error));
    return refuse(exchange, 500, errorMessageFor(500));
  }
  if (filters.length > 0 && response.headers.has('link')) announceFinal(exchange);
  exchange.progress.phase = 'answered';
  const { body: incoming } = exchange.received;
  if (incoming === null || incoming.ended) transmit(exchange, current);
  else transmitDuringRequest(exchange, incoming, current);
}

/** A plain-text error. `headers` replace any that were set. */
export function respondError(
  exchange: Exchange,
  status: number,
  message: string = errorMessageFor(status),
  headers: Fields = new Fields(),
): void {
  if (exchange.progress.phase === 'open') respond(exchange, prepareError(exchange, status, message, headers));
}

/** A redirect with H2O's small page. Octets that cannot stand in a URL are percent-encoded. */
export function respondRedirect(exchange: Exchange, status: number, location: string): void {
  const { response } = exchange;
  if (exchange.progress.phase !== 'open') return;
  const url = location.replace(/[\x00-\x20\x7f-\xff]/g, encodeOctet);
  response.status = status;
  response.headers.set('location', url);
  response.headers.set('content-type', 'text/html; charset=utf-8');
  respond(
    exchange,
    Buffer.from(`<!DOCTYPE html><TITLE>Moved</TITLE><P>The document has moved <A HREF="${escapeHtml(url)}">here</A>`),
  );
}

/** Sends a 1xx response ahead of the final one. Filters may edit `fields`. */
export function inform(exchange: Exchange, status: number, fields: Fields): void {
  if (exchange.progress.phase !== 'open') return;
  for (const filter of exchange.route.filters) filter.early?.(fields);
  // A 1xx has no content to frame (RFC 9110 section 8.6, RFC 9112 section 6.1).
  fields.retain((name) => name !== 'content-length' && !isConnectionField(name));
  sendInformational(exchange, status, fields);
}

/**
 * Answers 101, or 200 to a CONNECT, with the headers that are set, and then sends `outgoing`. Returns the client's
 * bytes, or null if it cannot switch.
 */
export function switchProtocols(exchange: Exchange, outgoing: BodyStream): BodyStream | null {
  const { progress } = exchange;
  if (progress.phase !== 'open') return null;
  // RFC 9110 section 7.8 puts the 100 before the 101.
  sendContinue(exchange);
  exchange.response.status = exchange.received.method === 'CONNECT' ? 200 : 101;
  exchange.response.originalStatus ||= exchange.response.status;
  progress.phase = 'sending';
  progress.respondedAt = now();
  const incoming = exchange.responder.upgrade(exchange, outgoing);
  if (incoming === null) progress.phase = 'open';
  return incoming;
}

/** Ends the exchange so that the client sees it fail. */
export function abort(exchange: Exchange): void {
  if (exchange.progress.phase !== 'closed') exchange.responder.abort();
}

/**
 * An error in the request, found while a handler has it. It passes the filters like any other, if they answer at once.
 */
export function overrule(exchange: Exchange, status: number, message: string): void {
  if (exchange.progress.phase === 'open' && exchange.response.statusOverride === 0) {
    respondError(exchange, status, message);
    // An error document that takes time would race with the handler, which may still answer.
    if (exchange.progress.phase !== 'open') return;
  }
  refuse(exchange, status, message);
}

/** An error that passes no filter. */
function refuse(exchange: Exchange, status: number, message: string): void {
  if (exchange.progress.phase === 'sending' || exchange.progress.phase === 'closed') return abort(exchange);
  exchange.response.originalStatus ||= status;
  transmit(exchange, measure(exchange, prepareError(exchange, status, message, new Fields())));
}

function prepareError(exchange: Exchange, status: number, message: string, headers: Fields): Buffer {
  const { response } = exchange;
  exchange.router.count?.(`status-errors.${status}`);
  response.status = status;
  response.reason = '';
  response.mime = null;
  response.headers = headers;
  headers.addChecked('content-type', 'text/plain; charset=utf-8');
  return Buffer.from(message);
}

/** `isBuffer` is asked first only because it is quicker than `instanceof`. */
function measure(exchange: Exchange, body: Body | null): Body | null {
  if (body === null) {
    if (exchange.received.method !== 'HEAD') exchange.response.contentLength = 0;
  } else if (isBuffer(body) || !(body instanceof BodyStream)) {
    exchange.response.contentLength = body.length;
  }
  return body;
}

function transmit(exchange: Exchange, body: Body | null): void {
  const { status } = exchange.response;
  const sendsBody = exchange.received.method !== 'HEAD' && allowsContent(status) && status !== 205;
  // A 205 has no content, but unlike a 204 it must say so (RFC 9110 section 15.3.6).
  if (status === 205) exchange.response.contentLength = 0;
  exchange.progress.phase = 'sending';
  exchange.progress.respondedAt = now();
  if (!sendsBody) discardBody(body);
  exchange.responder.send(exchange, sendsBody ? body : null);
}

/** The response is ready before the request body has ended. */
function transmitDuringRequest(exchange: Exchange, incoming: BodyStream, body: Body | null): void {
  const refusal = isRefusal(exchange.response.status);
  if (incoming.claimed) {
    // A streamed response may be made from the request body, and a 100 cannot follow the head.
    if (!refusal && body instanceof BodyStream) sendContinue(exchange);
    return transmit(exchange, body);
  }
  let held = body;
  exchange.onClose(() => discardBody(held));
  function release(): void {
    if (exchange.progress.phase !== 'answered') return;
    held = null;
    transmit(exchange, body);
  }
  // Nobody wants the body. A success waits for its end, so that an error in it can be the answer. A refusal, or the
  // answer to a client that has not been told to continue, waits only for the input that has already been read.
  if (!refusal && !exchange.progress.awaitsContinue)
    return incoming.read({ write: () => true, end: release, abort(): void {} });
  incoming.cancel();
  defer({ runDeferred: release });
}
