import { currentHttpDate } from '../http/date.js';
import type { EngineSettings } from '../http/engine.js';
import type { Exchange } from '../http/exchange.js';
import { isConnectionField } from '../http/field-names.js';
import { type HttpError, allowsContent, reasonFor } from '../http/status.js';
import { OUTBOX_SIZE, outbox } from '../net/outbox.js';
import type { Transport } from '../net/transport.js';
import { writeOctets } from '../system/octets.js';
import { now } from '../system/turn.js';
import { claimsGoingAway } from './going-away.js';

interface Opening {
  reason: string;
  date: string;
  server: string;
  persistence: Persistence;
  bytes: Buffer;
}

/** Room for the status line and our own fields, apart from the reason and the server's name. */
const OWN_LINES = 220;
const openings = new Array<Opening | null>(1000).fill(null);

export function statusLine(status: number): string {
  return `HTTP/1.1 ${status} ${reasonFor(status)}\r\n`;
}

/** What becomes of the connection after a response. */
export type Persistence = 'keep-alive' | 'close' | 'upgrade';

/** Puts the exchange's head in the outbox, less the first `skip` bytes, which have been sent. */
export function writeResponseHead(
  transport: Transport,
  exchange: Exchange,
  settings: EngineSettings,
  persistence: Persistence,
  chunked: boolean,
  skip: number,
): void {
  const { response } = exchange;
  const fields = response.headers;
  let server = settings.serverName;
  let date = currentHttpDate(exchange.progress.respondedAt);
  let size = OWN_LINES + server.length + response.reason.length;
  for (let i = 0, { count } = fields; i < count; i++) {
    const name = fields.nameAt(i);
    size += name.length + fields.valueAt(i).length + 4;
    if (name === 'date') date = '';
    else if (name === 'server' && settings.preserveServerName) server = '';
  }
  const out = size <= OUTBOX_SIZE ? outbox.buffer : Buffer.allocUnsafe(size);
  const start = out === outbox.buffer ? outbox.reserve(transport, size) : 0;
  const lines = openingLines(response.status, response.reason, date, server, persistence);
  out.set(lines, start);
  const end = writeFields(out, start + lines.length, exchange, chunked, server !== '');
  exchange.progress.headBytesSent = end - start;
  if (skip > 0) out.copyWithin(start, start + skip, end);
  if (out === outbox.buffer) outbox.length = end - skip;
  else outbox.write(transport, out.subarray(0, end - skip));
}

/** All that follows the opening lines, to the end of the head. */
function writeFields(out: Buffer, offset: number, exchange: Exchange, chunked: boolean, serverSent: boolean): number {
  const { status, contentLength, headers } = exchange.response;
  let at = offset;
  if (chunked) at = writeFieldLine(out, at, 'transfer-encoding', 'chunked');
  else if (contentLength !== -1 && allowsContent(status))
    at = writeFieldLine(out, at, 'Content-Length', `${contentLength}`);
  for (let i = 0, { count } = headers; i < count; i++) {
    const name = headers.nameAt(i);
    const ours =
      name === 'content-length' ||
      (name === 'server' && serverSent) ||
      (isConnectionField(name) && !(name === 'upgrade' && namesProtocols(status)));
    if (!ours) at = writeFieldLine(out, at, headers.spellingAt(i), headers.valueAt(i));
  }
  if (status === 426 && headers.has('upgrade')) at = writeFieldLine(out, at, 'Connection', 'upgrade');
  out[at++] = 0x0d;
  out[at++] = 0x0a;
  return at;
}

function writeFieldLine(out: Buffer, offset: number, name: string, value: string): number {
  let at = writeOctets(out, offset, name);
  out[at++] = 0x3a;
  out[at++] = 0x20;
  at = writeOctets(out, at, value);
  out[at++] = 0x0d;
  out[at++] = 0x0a;
  return at;
}

/** These two must have an Upgrade field, which Connection must name (RFC 9110 section 7.8). */
function namesProtocols(status: number): boolean {
  return status === 101 || status === 426;
}

/** The status line and our own fields change once a second, so the last bytes for each status are kept. */
function openingLines(status: number, reason: string, date: string, server: string, persistence: Persistence): Buffer {
  const last = openings[status];
  if (
    last !== null &&
    last.date === date &&
    last.persistence === persistence &&
    last.reason === reason &&
    last.server === server
  )
    return last.bytes;
  const first =
    reason === '' || claimsGoingAway(status, reason)
      ? statusLine(status)
      : `HTTP/1.1 ${status} ${reason.replace(/[^\t\x20-\x7e\x80-\xff]/g, ' ')}\r\n`;
  const bytes = Buffer.from(
    `${first}${date && `Date: ${date}\r\n`}${server && `Server: ${server}\r\n`}Connection: ${persistence}\r\n`,
    'latin1',
  );
  openings[status] = { reason, date, server, persistence, bytes };
  return bytes;
}

/** The whole response to a head that could not be understood. The answer to HEAD has no body. */
export function formatRefusal({ status, message }: HttpError, withBody: boolean): string {
  return (
    `${statusLine(status)}Date: ${currentHttpDate(now())}\r\nConnection: close\r\n` +
    `Content-Type: text/plain; charset=utf-8\r\nContent-Length: ${message.length}\r\n\r\n${withBody ? message : ''}`
  );
}
