// The head of a request, in the forms that `Call.send` takes.
import { isConnectionField } from '../http/field-names.js';
import { Fields } from '../http/fields.js';
import type { Destination } from './origin.js';

/** The head of a request to a server that may speak HTTP/2. */
export interface ListedHead {
  readonly authority: string;
  readonly target: string;
  /** Without Host, the fields of the connection, and the length of a body. */
  readonly fields: Fields;
  /** Gives the same head as HTTP/1 writes it, for a request that goes that way after all. */
  toText(): string;
}

/** The request line and the field lines, without the framing of a body or the blank line. */
export function formatRequestHead(
  method: string,
  { origin, target }: Destination,
  headers: Fields,
  hasBody: boolean,
  keepAlive: boolean,
): string {
  let head =
    `${method} ${target} HTTP/1.1\r\nhost: ${headers.get('host') ?? origin.authority}\r\nconnection: ` +
    `${keepAlive ? 'keep-alive' : 'close'}\r\n`;
  headers.forEach((name, value, spelling) => {
    if (isCallersField(name)) head += `${spelling}: ${value}\r\n`;
  });
  return statesNoContent(method, headers, hasBody) ? `${head}content-length: 0\r\n` : head;
}

/** Like `formatRequestHead`, for a server that may speak HTTP/2. */
export function listRequestHead(
  method: string,
  destination: Destination,
  headers: Fields,
  hasBody: boolean,
  keepAlive: boolean,
): ListedHead {
  const fields = new Fields();
  headers.forEach((name, value) => {
    // HTTP/2 allows TE only this one value (RFC 9113 section 8.2.2).
    if (isCallersField(name) && (name !== 'te' || value === 'trailers')) fields.addChecked(name, value);
  });
  if (statesNoContent(method, headers, hasBody)) fields.addChecked('content-length', '0');
  return {
    authority: headers.get('host') ?? destination.origin.authority,
    target: destination.target,
    fields,
    toText: () => formatRequestHead(method, destination, headers, hasBody, keepAlive),
  };
}

/**
 * Whether the method normally has a body. Such a request states its length even when that is 0 (RFC 9110 section 8.6).
 */
export function expectsContent(method: string): boolean {
  return method === 'POST' || method === 'PUT' || method === 'PATCH';
}

/** The other fields are written by the client itself. */
function isCallersField(name: string): boolean {
  return !isConnectionField(name) && name !== 'host' && name !== 'content-length' && name !== 'expect';
}

function statesNoContent(method: string, headers: Fields, hasBody: boolean): boolean {
  return !hasBody && (expectsContent(method) || headers.get('content-length') === '0');
}
