// What a field block means as a request (RFC 9113 section 8, RFC 9114 section 4). Whatever passes can be written as
// HTTP/1 unchanged.
import type { BodyStream } from '../http/body-stream.js';
import { namesTunnelEnd, presentConnect } from '../http/connect.js';
import { expectsContinue } from '../http/early-response.js';
import type { Protocol } from '../http/exchange-parts.js';
import type { Exchange } from '../http/exchange.js';
import { isConnectionField, isTrailerAllowed } from '../http/field-names.js';
import { Fields, isToken, listMembers } from '../http/fields.js';
import { MAX_FIELDS, parseContentLength } from '../http/limits.js';
import { HttpError } from '../http/status.js';
import { parseAuthority } from '../http/url.js';
import { ENTRY_OVERHEAD, type FieldBlock } from './field-block.js';
import type { Outgoing } from './outgoing.js';

export interface Request {
  method: string;
  authority: string;
  /** For a CONNECT that asks for a tunnel, it is the authority. */
  target: string;
  /** The :protocol of an extended CONNECT, or ''. */
  upgrade: string;
  headers: Fields;
  /** -1 if none was given. */
  contentLength: number;
  expectsContinue: boolean;
  /** The answer, if no handler may see the request. */
  refusal: Refusal | null;
  /** It breaks a rule that makes it a stream error. It then has a refusal and no headers. */
  malformed: boolean;
}

/** Not an HttpError, because a flood of bad requests should not cost a stack trace each. */
interface Refusal {
  status: number;
  message: string;
}

/** `ended` says that no body follows. `extended` says that the client has been offered the extended CONNECT. */
export function interpretRequest(
  block: FieldBlock,
  ended: boolean,
  protocol: Protocol,
  extended: boolean = false,
): Request {
  const { items, length } = block;
  let method: string | null = null;
  let scheme: string | null = null;
  let authority: string | null = null;
  let target: string | null = null;
  let upgrade: string | null = null;
  let fault = block.malformed ? 'invalid character in a header' : '';
  let i = 0;
  for (; i < length && items[i].charCodeAt(0) === 0x3a; i += 2) {
    const name = items[i];
    if (name === ':method' && method === null) method = items[i + 1];
    else if (name === ':path' && target === null) target = items[i + 1];
    else if (name === ':scheme' && scheme === null) scheme = items[i + 1];
    else if (name === ':authority' && authority === null) authority = items[i + 1];
    else if (name === ':protocol' && upgrade === null && extended) upgrade = items[i + 1];
    else fault = 'an unknown or repeated pseudo-header';
  }
  const request: Request = {
    method: method ?? '',
    authority: authority ?? '',
    target: target ?? '/',
    upgrade: upgrade ?? '',
    headers: new Fields(),
    contentLength: -1,
    expectsContinue: false,
    refusal: null,
    malformed: false,
  };
  if (method === 'CONNECT' && upgrade === null) {
    request.target = request.authority;
    if (scheme !== null || target !== null || !namesTunnelEnd(request.authority)) fault = 'invalid request target';
  } else if (method === null || !scheme || target === null) fault = 'a pseudo-header is missing';
  else if (method !== 'GET' && !isToken(method)) fault = 'invalid method';
  else if (!isValidTarget(method, request.target)) fault = 'invalid request target';
  else if (upgrade !== null && (method !== 'CONNECT' || !isToken(upgrade))) fault = 'invalid :protocol';
  fault ||= addFields(request, block, i, scheme, protocol);
  if (protocol === 'HTTP/3' && request.authority === '') fault ||= 'the request names no host';
  if (ended && request.contentLength > 0) fault ||= 'the body is shorter than its content-length';
  if (ended) request.expectsContinue = false;
  if (fault !== '') markMalformed(request, fault);

  if (block.oversized && target === null) request.refusal = { status: 414, message: 'the request target is too long' };
  else if (block.oversized || request.headers.count > MAX_FIELDS)
    request.refusal = { status: 431, message: 'the head is too large' };
  else if (method === 'CONNECT') request.refusal ??= refuseConnect(request, ended);
  return request;
}

/** Fills in what logs and handlers know of the head. `wireSize` is the size of the encoded block. */
export function describeHead(exchange: Exchange, request: Request, block: FieldBlock, wireSize: number): void {
  const { received } = exchange;
  received.statesLength = request.contentLength !== -1;
  received.headBytes = wireSize;
  received.fieldCount = block.length / 2;
  received.headTextBytes = Math.max(0, block.size - received.fieldCount * ENTRY_OVERHEAD);
  if (request.method === 'CONNECT' && !request.malformed) presentConnect(exchange, request.upgrade);
  else exchange.progress.awaitsContinue = request.expectsContinue;
}

/** Gives the exchange the bytes that follow its head. Those of a CONNECT are no body, and wait for the tunnel to open. */
export function attachBody(stream: Outgoing, request: Request, body: BodyStream): void {
  const { exchange } = stream;
  if (request.method === 'CONNECT') return void (stream.tunnelInput = body);
  exchange.request.body = exchange.received.body = body;
  exchange.request.bodyLength = request.contentLength;
  exchange.progress.bodyReadAt = 0;
}

function refuseConnect({ upgrade, contentLength }: Request, ended: boolean): Refusal | null {
  if (upgrade !== '' && upgrade.toLowerCase() !== 'websocket')
    return { status: 501, message: 'the protocol is not supported' };
  if (ended && upgrade !== '') return { status: 400, message: 'a WebSocket needs a stream that stays open' };
  return contentLength > 0 ? { status: 400, message: 'a CONNECT request has no body' } : null;
}

/** The trailers, or what is wrong with them. */
export function interpretTrailers({ items, length, malformed, oversized }: FieldBlock): Fields | HttpError {
  if (oversized || length > MAX_FIELDS * 2) return new HttpError(431, 'the trailers are too large');
  if (malformed) return new HttpError(400, 'invalid character in a trailer');
  const trailers = new Fields();
  for (let i = 0; i < length; i += 2) {
    if (items[i].startsWith(':') || isConnectionField(items[i]))
      return new HttpError(400, 'a field that cannot be a trailer');
    if (isTrailerAllowed(items[i])) trailers.addChecked(items[i], items[i + 1]);
  }
  return trailers;
}

/** Returns what makes the fields malformed, or ''. */
function addFields(
  request: Request,
  { items, length }: FieldBlock,
  from: number,
  scheme: string | null,
  protocol: Protocol,
): string {
  const { headers } = request;
  let cookieAt = -1;
  for (let i = from; i < length; i += 2) {
    const name = items[i];
    const value = items[i + 1];
    if (name.charCodeAt(0) === 0x3a) return 'a pseudo-header after a header';
    if (isConnectionField(name)) return `${protocol} has no ${name} header`;
    if (name === 'te' && listMembers(value).some((coding) => coding !== 'trailers'))
      return `${protocol} has no te header but "trailers"`;
    if (name === 'content-length') {
      if (request.contentLength !== -1) return 'more than one content-length header';
      request.contentLength = parseContentLength(value);
      if (request.contentLength === -1) return 'broken content-length header';
    } else if (name === 'host') {
      request.authority ||= value;
      if (!isSameAuthority(request.authority, value, scheme))
        request.refusal = { status: 400, message: 'the host header differs from :authority' };
    } else if (name === 'expect') {
      request.expectsContinue ||= expectsContinue(value);
    } else if (name === 'cookie' && cookieAt !== -1) {
      headers.setValueAt(cookieAt, `${headers.valueAt(cookieAt)}; ${value}`);
    } else {
      if (name === 'cookie') cookieAt = headers.count;
      headers.addChecked(name, value);
    }
  }
  return request.authority.startsWith(':') ? 'invalid host' : '';
}

/**
 * The refusal is routed and logged like any response, so only what is valid is kept. `GET *` stands in for the rest.
 */
function markMalformed(request: Request, message: string): void {
  request.malformed = true;
  request.refusal = { status: 400, message };
  request.headers = new Fields();
  if (!isToken(request.method)) request.method = 'GET';
  if (!isValidTarget(request.method, request.target) || request.target.includes('\x7f')) request.target = '*';
  if (parseAuthority(request.authority) === null) request.authority = '';
}

/** Letter case and the scheme's default port make no difference (RFC 9113 section 8.3.1). */
function isSameAuthority(one: string, other: string, scheme: string | null): boolean {
  if (one === other) return true;
  const [first, second] = [parseAuthority(one), parseAuthority(other)];
  const usual = scheme === 'https' ? 443 : 80;
  return (
    first !== null && second !== null && first.host === second.host && (first.port ?? usual) === (second.port ?? usual)
  );
}

function isValidTarget(method: string, target: string): boolean {
  if (target.charCodeAt(0) !== 0x2f) return target === '*' && method === 'OPTIONS';
  for (let i = 1; i < target.length; i++) if (target.charCodeAt(i) <= 0x20) return false;
  return true;
}
