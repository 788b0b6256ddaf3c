// What a response head means: its framing, and the fate of the connection (RFC 9112 sections 6.3 and 9.3).
import { type Fields, listMembers } from '../http/fields.js';
import { parseContentLength } from '../http/limits.js';
import { HttpError, allowsContent } from '../http/status.js';
import { beginsWith } from '../system/octets.js';
import type { ReceivedHead } from './repair-head.js';

export interface Response {
  status: number;
  reason: string;
  /** Without Content-Length and the fields of the connection. */
  fields: Fields;
  /** As declared, even if no body follows; -1 if it was not. */
  contentLength: number;
  chunked: boolean;
  keepAlive: boolean;
  /** The Keep-Alive field, or ''. */
  keepAliveHint: string;
  /** The Upgrade field, or ''. */
  upgrade: string;
  /** The fields that Connection names, which no trailer may bring either. */
  connectionOptions: readonly string[];
  /** 0 for HTTP/1.0, 1 for anything later. */
  minor: number;
}

/** How long a body waits for `100 Continue`, which a server need not send (RFC 9110 section 10.1.1). */
export const CONTINUE_WAIT = 1000;
const GOING_AWAY = 'HTTP/1.1 599 Going Away\r\n';
const NO_OPTIONS: readonly string[] = [];

/**
 * Recognises `599 Going Away`. Only these exact bytes, at the start of an answer, promise that the request was not run.
 */
export function isGoingAway(buffer: Buffer, start: number, end: number): boolean {
  return buffer[start + 9] === 0x35 && beginsWith(GOING_AWAY, buffer, start, end);
}

/** A response whose head says nothing of its connection, as is always so over HTTP/2. */
export function plainResponse(status: number, fields: Fields, contentLength: number): Response {
  return {
    status,
    reason: '',
    fields,
    minor: 1,
    contentLength,
    chunked: false,
    keepAlive: true,
    keepAliveHint: '',
    upgrade: '',
    connectionOptions: NO_OPTIONS,
  };
}

/** `method` is the request's. Throws if the framing is ambiguous. */
export function interpretResponse({ status, reason, minor, fields, doubtful }: ReceivedHead, method: string): Response {
  const response = plainResponse(status, fields, -1);
  response.reason = reason;
  response.minor = minor;
  response.keepAlive = minor === 1;
  let length: string | null = null;
  let codings: string | null = null;
  let connection = '';
  let kept = 0;
  for (let i = 0, { count } = fields; i < count; i++) {
    const name = fields.nameAt(i);
    const value = fields.valueAt(i);
    if (name === 'content-length') {
      length = length === null ? value : `${length},${value}`;
    } else if (name === 'transfer-encoding') {
      codings = codings === null ? value : `${codings},${value}`;
    } else if (name === 'connection') {
      connection = connection === '' ? value : `${connection},${value}`;
    } else if (name === 'keep-alive') {
      response.keepAliveHint = value;
    } else if (name === 'upgrade') {
      response.upgrade = response.upgrade === '' ? value : `${response.upgrade}, ${value}`;
    } else if (name !== 'proxy-connection' && name !== 'te') {
      fields.copyField(i, kept++);
    }
  }
  fields.truncate(kept);
  if (connection === 'keep-alive') {
    response.keepAlive = true;
  } else if (connection !== '') {
    const options = (response.connectionOptions = listMembers(connection));
    response.keepAlive = !options.includes('close') && (minor === 1 || options.includes('keep-alive'));
    fields.retain((name) => !options.includes(name));
  }
  const fault = readFraming(response, length, codings);
  if (fault !== '' && method !== 'HEAD' && allowsContent(status)) refuse(fault);
  if (fault !== '' || doubtful === true) response.keepAlive = false;
  return response;
}

/**
 * Sets `chunked` or `contentLength` from the two fields, each with its lines joined. Returns '', or what is wrong with
 * them.
 */
function readFraming(response: Response, length: string | null, codings: string | null): string {
  if (codings === 'chunked') {
    response.chunked = true;
  } else if (codings !== null) {
    // A body may not be chunked twice (RFC 9112 section 6.1), so a repeat means once. `identity` is an old name for no
    // coding.
    const applied = listMembers(codings).filter((coding) => coding !== 'identity');
    if (applied.some((coding) => coding !== 'chunked')) return 'unusable transfer-encoding';
    response.chunked = applied.length > 0;
  }
  if (response.chunked) {
    if (length !== null && response.minor === 0) return 'both content-length and transfer-encoding in HTTP/1.0';
    // The chunks overrule a length (section 6.3), but nothing more is read from a server that contradicts itself.
    if (length !== null || response.minor === 0) response.keepAlive = false;
    return '';
  }
  if (length === null) return '';
  response.contentLength = parseContentLength(length);
  if (response.contentLength !== -1) return '';
  // One number may be repeated (section 6.3).
  const numbers = new Set(listMembers(length).map((member) => parseContentLength(member.replace(/^0+(?=\d)/, ''))));
  if (numbers.size === 1) [response.contentLength] = numbers;
  return response.contentLength === -1 ? 'broken content-length' : '';
}

/** Whether the server may still want the rest of the request body. After a 307 or 308 it is to be sent elsewhere. */
export function acceptsUpload({ status }: Response): boolean {
  return status < 400 && status !== 307 && status !== 308;
}

/**
 * How long the connection may stay idle, given the server's `timeout=N`. Leaving early avoids a race with its close.
 */
export function idleTimeFor(keepAliveHint: string, limit: number): number {
  const seconds = /\btimeout=(\d{1,9})/i.exec(keepAliveHint)?.[1];
  return seconds === undefined
    ? limit
    : Math.min(limit, Math.max(Number(seconds) * 500, Number(seconds) * 1000 - 1000));
}

function refuse(message: string): never {
  throw new HttpError(502, message);
}
