// The head that a backend is sent. Framing is written by the client from the body itself, never from a field.
import type { Call } from '../client/call.js';
import { credentialsIn } from '../client/logins.js';
import { type ListedHead, expectsContent } from '../client/request-head.js';
import { editTrailers } from '../http/edit-trailers.js';
import type { Exchange } from '../http/exchange.js';
import { Fields, listMembers } from '../http/fields.js';
import { applyHeaderCommands } from '../http/header-commands.js';
import type { Endpoint } from '../system/endpoint.js';
import { NOT_FORWARDED } from './hop-fields.js';
import { nextMaxForwards } from './last-hop.js';
import type { ForwardOptions } from './options.js';
import { isReservedHeader } from './reserved-headers.js';

/** Where the fields of a head are put: in a list, or straight into the text of HTTP/1. */
type FieldSink = Pick<Fields, 'addChecked'>;

class FieldLines implements FieldSink {
  text = '';

  addChecked(name: string, value: string, spelling: string = name): void {
    this.text += `${spelling}: ${value}\r\n`;
  }
}

/**
 * `authority` is the backend's own. It also sets the `credentials` of `call`, which header commands may have changed.
 */
export function formatHead(
  exchange: Exchange,
  target: string,
  authority: string,
  call: Call,
  options: ForwardOptions,
): string {
  const lines = new FieldLines();
  const host = addFields(lines, exchange, call, options) ?? authority;
  return `${exchange.request.method} ${target} HTTP/1.1\r\nhost: ${host}${connectionLines(call, options)}${lines.text}`;
}

/** Like `formatHead`, for a backend that may speak HTTP/2. */
export function listHead(
  exchange: Exchange,
  target: string,
  authority: string,
  call: Call,
  options: ForwardOptions,
): ListedHead {
  const fields = new Fields();
  const host = addFields(fields, exchange, call, options) || authority;
  // Some servers of gRPC refuse a call without this field, which shows that the proxies on its way pass trailers.
  if (call.isGrpc || acceptsTrailers(exchange)) fields.addChecked('te', 'trailers');
  return { authority: host, target, fields, toText: () => formatHead(exchange, target, authority, call, options) };
}

/** Returns the Host to send, or null for the backend's own. */
function addFields(out: FieldSink, exchange: Exchange, call: Call, options: ForwardOptions): string | null {
  const { received, request } = exchange;
  const { method } = request;
  const fields = fieldsToSend(exchange, options);
  let host = options.preserveHost ? request.authority : null;
  let cookie = '';
  let forwardedFor = '';
  let via = '';
  let ownProto = !options.preserveForwardedProto;
  for (let i = 0, { count } = fields; i < count; i++) {
    const name = fields.nameAt(i);
    const value = fields.valueAt(i);
    if (name === 'cookie') cookie = join(cookie, '; ', value);
    else if (name === 'x-forwarded-for' && options.emitForwarded) forwardedFor = join(forwardedFor, ', ', value);
    else if (name === 'via' && options.emitVia) via = join(via, ', ', value);
    else if (name === 'host') host = value;
    else if (name === 'max-forwards') out.addChecked(name, nextMaxForwards(method, value), fields.spellingAt(i));
    else if (!NOT_FORWARDED.has(name)) out.addChecked(name, value, fields.spellingAt(i));
    if (name === 'x-forwarded-proto') ownProto = false;
    else if (name === 'authorization' && call.credentials === 'none') call.credentials = credentialsIn(value);
  }
  if (cookie !== '') out.addChecked('cookie', cookie);
  if (options.emitForwarded) {
    if (ownProto) out.addChecked('x-forwarded-proto', exchange.connection.scheme);
    forwardedFor = join(forwardedFor, ', ', exchange.connection.remote().address);
  }
  if (forwardedFor !== '') out.addChecked('x-forwarded-for', forwardedFor);
  if (options.emitVia)
    via = join(via, ', ', viaVersion(exchange) + (received.authority || exchange.route.host.authority));
  if (via !== '') out.addChecked('via', via);
  // A client may have signed its `Content-Length: 0`, as those of S3 do.
  if (request.body === null && (expectsContent(method) || (received.statesLength && received.body === null)))
    out.addChecked('content-length', '0');
  return host;
}

function acceptsTrailers({ request, can }: Exchange): boolean {
  const te = request.headers.get('te');
  return te !== undefined && can.trailers !== 'never' && listMembers(te).includes('trailers');
}

/**
 * Takes from a request's trailers what its head would lose. The engine has already dropped the fields that may never be
 * trailers.
 */
export function editRequestTrailers(trailers: Fields, exchange: Exchange, { commands }: ForwardOptions): void {
  const { headers } = exchange.request;
  const named = headers.getAll('connection').flatMap(listMembers);
  trailers.retain((name) => !named.includes(name) && !isReservedHeader(exchange, name));
  editTrailers(trailers, commands);
}

/**
 * The protocols of the client's offer that may be passed on. After h2c, a client could reach every path of the backend.
 */
export function allowedUpgrade(exchange: Exchange, { upgrades }: ForwardOptions): string {
  const { upgrade } = exchange.received;
  const { body } = exchange.request;
  if (upgrade === '' || upgrades === 'none') return '';
  // A WebSocket handshake has no body.
  if (upgrades === 'websocket' && body !== null) return '';
  const allowed = (protocol: string): boolean =>
    upgrades === 'any' ? !/^(h2c?|http|tls)(\/|$)/i.test(protocol) : protocol.toLowerCase() === 'websocket';
  return upgrade
    .split(',')
    .map((protocol) => protocol.trim())
    .filter((protocol) => /^[\w.+/-]+$/.test(protocol) && allowed(protocol))
    .join(', ');
}

/** Version 1 of HAProxy's PROXY protocol. */
export function proxyLine(remote: Endpoint, local: Endpoint): string {
  const six = remote.address.includes(':');
  if (remote.address === '' || local.address === '' || six !== local.address.includes(':')) return 'PROXY UNKNOWN\r\n';
  return `PROXY ${six ? 'TCP6' : 'TCP4'} ${remote.address} ${local.address} ${remote.port} ${local.port}\r\n`;
}

/** What the client may not send goes before the commands run, so that it cannot undo them. */
function fieldsToSend(exchange: Exchange, options: ForwardOptions): Fields {
  const { headers } = exchange.request;
  let dropped: Set<string> | null = null;
  for (let i = 0, { count } = headers; i < count; i++) {
    const name = headers.nameAt(i);
    if (name === 'connection' && headers.valueAt(i) !== 'keep-alive') {
      for (const listed of listMembers(headers.valueAt(i))) (dropped ??= new Set()).add(listed);
    } else if (name === 'x-forwarded-proto' && !options.preserveForwardedProto) {
      (dropped ??= new Set()).add(name);
    }
  }
  if (dropped === null && options.commands.length === 0) return headers;
  const fields = headers.clone();
  if (dropped !== null) fields.retain((name) => !dropped.has(name));
  applyHeaderCommands(fields, options.commands, exchange);
  return fields;
}

/** A client's own connection is kept even where others are not, since its login would end with it. */
function connectionLines({ upgrade, credentials, logins }: Call, options: ForwardOptions): string {
  if (upgrade !== '') return `\r\nconnection: upgrade\r\nupgrade: ${upgrade}\r\n`;
  return options.client.keepAliveTimeout > 0 || credentials !== 'none' || logins !== null
    ? '\r\nconnection: keep-alive\r\n'
    : '\r\nconnection: close\r\n';
}

function viaVersion(exchange: Exchange): string {
  const { protocol } = exchange.received;
  return `${protocol.slice('HTTP/'.length)} `;
}

function join(list: string, separator: string, member: string): string {
  return list === '' ? member : member === '' ? list : list + separator + member;
}
