import { currentHttpDate } from '../http/date.js';
import type { EngineSettings } from '../http/engine.js';
import type { Exchange } from '../http/exchange.js';
import { isConnectionField } from '../http/field-names.js';
import { type HttpError, reasonFor } from '../http/status.js';
import { now } from '../net/turn.js';
import { claimsGoingAway } from './going-away.js';

const statusLines: string[] = new Array<string>(1000).fill('');

export function statusLine(status: number): string {
  return (statusLines[status] ||= `HTTP/1.1 ${status} ${reasonFor(status)}\r\n`);
}

/** `framing` is the lines that say how the body ends and what becomes of the connection. */
export function formatResponseHead(exchange: Exchange, settings: EngineSettings, framing: string): string {
  const { status, reason } = exchange;
  const { items } = exchange.responseHeaders;
  let lines = '';
  let server = settings.serverName;
  let dated = false;
  for (let i = 0; i < items.length; i += 3) {
    const name = items[i];
    if (name === 'content-length' || (isConnectionField(name) && (status !== 101 || name !== 'upgrade'))) continue;
    if (name === 'server') {
      if (server !== '' && !settings.preserveServerName) continue;
      server = '';
    } else if (name === 'date') {
      dated = true;
    }
    lines += `${items[i + 2]}: ${items[i + 1]}\r\n`;
  }
  let head = reason === '' || claimsGoingAway(status, reason) ? statusLine(status) : `HTTP/1.1 ${status} ${reason.replace(/[^\t\x20-\x7e\x80-\xff]/g, ' ')}\r\n`;
  if (!dated) head += `Date: ${currentHttpDate(exchange.respondedAt)}\r\n`;
  if (server !== '') head += `Server: ${server}\r\n`;
  return `${head}${framing}${lines}\r\n`;
}

/** The whole response to a head that could not be understood. */
export function formatRefusal({ status, message }: HttpError): string {
  return `${statusLine(status)}Date: ${currentHttpDate(now())}\r\nConnection: close\r\n`
    + `Content-Type: text/plain; charset=utf-8\r\nContent-Length: ${message.length}\r\n\r\n${message}`;
}
