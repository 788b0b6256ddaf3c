// What Rack's [status, headers, body] means for an exchange, whether the VM or compiled code gave it.
import type { Exchange } from '../../http/exchange.js';
import { isConnectionField } from '../../http/field-names.js';
import { Fields, TOKEN_BYTES } from '../../http/fields.js';
import { parseContentLength } from '../../http/limits.js';
import { respond } from '../../pipeline/respond.js';

/** The status that passes a request to the next handler. */
export const PASS = 399;

export interface RackHead {
  status: number;
  fields: Fields;
  /** The Content-Length that it gave, or -1. */
  length: number;
  variables: [name: string, value: string][] | null;
}

const SET_VARIABLE = 'x-fallthru-set-';

export function createHead(status: number): RackHead {
  return { status, fields: new Fields(), length: -1, variables: null };
}

/** Each line of the value is a field. Throws if the name is not one. */
export function addHeader(head: RackHead, written: string, value: string): void {
  const name = written.toLowerCase();
  if (name === 'content-length') head.length = parseContentLength(value);
  else if (name.startsWith(SET_VARIABLE))
    (head.variables ??= []).push([name.slice(SET_VARIABLE.length).toUpperCase().replaceAll('-', '_'), value]);
  else if (name === 'date' || isConnectionField(name)) return;
  else if (isClean(name, value)) head.fields.addChecked(name, value);
  else if (!value.includes('\n')) head.fields.add(name, value);
  else for (const line of value.split('\n')) head.fields.add(name, line);
}

/** Whether a field can be sent as it is. These loops are quicker than the patterns that `Fields.add` cleans with. */
function isClean(name: string, value: string): boolean {
  for (let i = 0; i < name.length; i++) if (TOKEN_BYTES[name.charCodeAt(i)] !== 1) return false;
  for (let i = 0; i < value.length; i++) {
    const code = value.charCodeAt(i);
    if (code > 0x7e || code < (i === 0 || i === value.length - 1 ? 0x21 : 0x20)) return false;
  }
  return name !== '';
}

/** Headers that earlier handlers left stay. */
export function applyHead(exchange: Exchange, { status, fields, variables }: RackHead): void {
  if (status !== PASS) exchange.response.status = status;
  fields.forEach((name, value) => exchange.response.headers.addChecked(name, value));
  if (variables !== null) for (const [name, value] of variables) exchange.setEnv(name, value);
}

/** As in H2O, a body is cut to a Content-Length that is shorter, and one that is longer is not believed. */
export function respondWhole(exchange: Exchange, head: RackHead, body: Buffer): void {
  applyHead(exchange, head);
  if (body.length > 0 || exchange.received.method !== 'HEAD' || head.length === -1) {
    return respond(exchange, head.length !== -1 && head.length < body.length ? body.subarray(0, head.length) : body);
  }
  exchange.response.contentLength = head.length;
  respond(exchange, null);
}
