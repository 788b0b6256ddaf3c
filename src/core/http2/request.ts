// What a field block means as a request (RFC 9113 section 8). Whatever passes can be written as HTTP/1 unchanged.
import { isConnectionField, isTrailerAllowed } from '../http/field-names.js';
import { Fields, isToken } from '../http/fields.js';
import { MAX_FIELDS, parseContentLength } from '../http/limits.js';
import type { FieldBlock } from './hpack/decoder.js';

export interface Request {
  method: string;
  authority: string;
  target: string;
  headers: Fields;
  /** -1 if none was given. */
  contentLength: number;
  expectsContinue: boolean;
}

/** Null if the request is malformed. */
export function interpretRequest(block: FieldBlock): Request | null {
  const { items, length } = block;
  let method: string | null = null;
  let scheme: string | null = null;
  let authority: string | null = null;
  let target: string | null = null;
  let i = 0;
  for (; i < length && items[i].charCodeAt(0) === 0x3a; i += 2) {
    const name = items[i];
    if (name === ':method' && method === null) method = items[i + 1];
    else if (name === ':path' && target === null) target = items[i + 1];
    else if (name === ':scheme' && scheme === null) scheme = items[i + 1];
    else if (name === ':authority' && authority === null) authority = items[i + 1];
    else return null;
  }
  if (block.malformed || method === null || (method !== 'GET' && !isToken(method))) return null;
  if (method === 'CONNECT' ? authority === null : !scheme || target === null || !isValidTarget(method, target)) return null;
  const request: Request = { method, authority: authority ?? '', target: target ?? '/', headers: new Fields(), contentLength: -1, expectsContinue: false };
  return addFields(request, block, i) ? request : null;
}

/** Null if the trailers are malformed. */
export function interpretTrailers({ items, length, malformed, oversized }: FieldBlock): Fields | null {
  const trailers = new Fields();
  for (let i = 0; i < length; i += 2) {
    if (items[i].startsWith(':') || isConnectionField(items[i])) return null;
    if (isTrailerAllowed(items[i])) trailers.addChecked(items[i], items[i + 1]);
  }
  return malformed || oversized || length > MAX_FIELDS * 2 ? null : trailers;
}

function addFields(request: Request, { items, length }: FieldBlock, from: number): boolean {
  const { headers } = request;
  let cookieAt = -1;
  for (let i = from; i < length; i += 2) {
    const name = items[i];
    const value = items[i + 1];
    if (name.charCodeAt(0) === 0x3a || isConnectionField(name) || (name === 'te' && value.toLowerCase() !== 'trailers')) return false;
    if (name === 'content-length') {
      if (request.contentLength !== -1) return false;
      request.contentLength = parseContentLength(value);
      if (request.contentLength === -1) return false;
    } else if (name === 'host') {
      request.authority ||= value;
      if (request.authority.toLowerCase() !== value.toLowerCase()) return false;
    } else if (name === 'expect') {
      request.expectsContinue = value.toLowerCase() === '100-continue';
    } else if (name === 'cookie' && cookieAt !== -1) {
      headers.items[cookieAt] += `; ${value}`;
    } else {
      if (name === 'cookie') cookieAt = headers.items.length + 1;
      headers.addChecked(name, value);
    }
  }
  return true;
}

function isValidTarget(method: string, target: string): boolean {
  if (target.charCodeAt(0) !== 0x2f) return target === '*' && method === 'OPTIONS';
  for (let i = 1; i < target.length; i++) if (target.charCodeAt(i) <= 0x20) return false;
  return true;
}
