// The fields that go out at the head of a response: the handler's, and those that the engine adds.
import { currentHttpDate } from '../http/date.js';
import type { EngineSettings } from '../http/engine.js';
import type { Exchange } from '../http/exchange.js';
import { isConnectionField } from '../http/field-names.js';
import { allowsContent } from '../http/status.js';
import { type FieldEncoder, encodedSizeBound } from './literal-writer.js';

/** Room for :status, Date, Content-Length and Server's name. */
const OWN_FIELDS = 160;

/** The most bytes that `encodeResponseHead` will write. */
export function responseHeadBound(exchange: Exchange, settings: EngineSettings): number {
  return OWN_FIELDS + settings.serverName.length + encodedSizeBound(exchange.response.headers);
}

/** Returns the offset after what it wrote. */
export function encodeResponseHead(
  encoder: FieldEncoder,
  out: Buffer,
  offset: number,
  exchange: Exchange,
  settings: EngineSettings,
): number {
  const { status, headers: fields, contentLength } = exchange.response;
  let server = settings.serverName;
  let dated = false;
  let at = encoder.status(out, offset, status);
  for (let i = 0, { count } = fields; i < count; i++) {
    const name = fields.nameAt(i);
    if (name === 'content-length' || isConnectionField(name)) continue;
    if (name === 'server') {
      if (server !== '' && !settings.preserveServerName) continue;
      server = '';
    } else if (name === 'date') {
      dated = true;
    }
    at = encoder.field(out, at, name, fields.valueAt(i));
  }
  if (server !== '') at = encoder.field(out, at, 'server', server);
  if (!dated) at = encoder.field(out, at, 'date', currentHttpDate(exchange.progress.respondedAt));
  if (contentLength !== -1 && allowsContent(status)) at = encoder.contentLength(out, at, contentLength);
  exchange.progress.headBytesSent = at - offset;
  return at;
}
