// What a response head means: its framing, and the fate of the connection (RFC 9112 sections 6.3 and 9.3).
import { type Fields, listMembers } from '../http/fields.js';
import { parseContentLength } from '../http/limits.js';
import { beginsWith } from '../http/octets.js';
import { HttpError } from '../http/status.js';
import type { ResponseHead } from '../http1/head.js';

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
}

const GOING_AWAY = 'HTTP/1.1 599 Going Away\r\n';

/** Only these very bytes, first in an answer, promise that the request was not run. */
export function isGoingAway(buffer: Buffer, start: number, end: number): boolean {
  return buffer[start + 9] === 0x35 && beginsWith(GOING_AWAY, buffer, start, end);
}

/** Throws if the framing is ambiguous. */
export function interpretResponse({ status, reason, minor, fields }: ResponseHead): Response {
  const response: Response = { status, reason, fields, contentLength: -1, chunked: false, keepAlive: minor === 1, keepAliveHint: '', upgrade: '' };
  const { items } = fields;
  let connection = '';
  let kept = 0;
  for (let i = 0; i < items.length; i += 3) {
    const name = items[i];
    const value = items[i + 1];
    if (name === 'content-length') {
      const length = parseContentLength(value);
      if (length === -1 || (response.contentLength !== -1 && response.contentLength !== length)) refuse('broken content-length');
      response.contentLength = length;
    } else if (name === 'transfer-encoding') {
      if (response.chunked || minor === 0 || value.toLowerCase() !== 'chunked') refuse('unusable transfer-encoding');
      response.chunked = true;
    } else if (name === 'connection') {
      connection = connection === '' ? value : `${connection},${value}`;
    } else if (name === 'keep-alive') {
      response.keepAliveHint = value;
    } else if (name === 'upgrade') {
      response.upgrade = response.upgrade === '' ? value : `${response.upgrade}, ${value}`;
    } else if (name !== 'proxy-connection' && name !== 'te') {
      items[kept++] = name;
      items[kept++] = value;
      items[kept++] = items[i + 2];
    }
  }
  while (items.length > kept) items.pop();
  if (response.chunked && response.contentLength !== -1) refuse('both content-length and transfer-encoding');
  if (connection === 'keep-alive') {
    response.keepAlive = true;
  } else if (connection !== '') {
    const options = listMembers(connection);
    response.keepAlive = !options.includes('close') && (minor === 1 || options.includes('keep-alive'));
    fields.retain((name) => !options.includes(name));
  }
  return response;
}

/** How long the connection may stay idle, given the server's `timeout=N`. Leaving early avoids a race with its close. */
export function idleTimeFor(keepAliveHint: string, limit: number): number {
  const seconds = /\btimeout=(\d{1,9})/i.exec(keepAliveHint)?.[1];
  return seconds === undefined ? limit : Math.min(limit, Math.max(Number(seconds) * 500, Number(seconds) * 1000 - 1000));
}

function refuse(message: string): never {
  throw new HttpError(502, message);
}
