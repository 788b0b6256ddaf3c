// `file.send-compressed`: a file's compressed twin is sent in its place. It is always sent whole.
import { createGunzip } from 'node:zlib';
import { tagFor } from '../../filters/compress/entity-tags.js';
import { type Coding, acceptedCodings, varyByCoding } from '../../filters/compress/negotiate.js';
import { transcode } from '../../filters/compress/transcode.js';
import type { Exchange } from '../../http/exchange.js';
import { respond, respondError } from '../../pipeline/respond.js';
import { evaluateConditions } from './conditions.js';
import { findFile } from './file-cache.js';
import type { OpenFile } from './open-file.js';
import { type SendOptions, sendFile } from './send-file.js';

export type Precompressed = boolean | 'gunzip';

const EXTENSIONS: Record<Coding, string> = { br: '.br', zstd: '.zst', gzip: '.gz' };
/** A copy or a checkout may write the twin first. One that is older by more than this many milliseconds is of an earlier version. */
const MAX_LAG = 10_000;

/** Answers with the file at `path` or with a twin. False leaves the request to the caller. */
export function sendPrecompressed(exchange: Exchange, path: string, options: SendOptions): boolean {
  const { method, headers } = exchange;
  if (options.precompressed === false || (method !== 'GET' && method !== 'HEAD')) return false;
  const plain = findFile(path);
  if (plain === 'forbidden' || plain === 'directory') return false;
  if (plain === 'missing' || !headers.has('range')) {
    for (const coding of acceptedCodings(headers)) {
      const twin = findFile(path + EXTENSIONS[coding]);
      if (typeof twin === 'string' || (plain !== 'missing' && twin.modifiedAt < plain.modifiedAt - MAX_LAG)) continue;
      return sendTwin(exchange, path, twin, coding, options);
    }
  }
  if (plain === 'missing') {
    const twin = options.precompressed === 'gunzip' ? findFile(path + EXTENSIONS.gzip) : 'missing';
    return typeof twin !== 'string' && sendTwin(exchange, path, twin, null, options);
  }
  // Looking for twins may have closed it.
  const file = findFile(path);
  if (typeof file === 'string') return false;
  varyByCoding(exchange.responseHeaders);
  sendFile(exchange, file, exchange.route.mime.forPath(path), options);
  return true;
}

/** Whether `sendPrecompressed` would answer for a `path` that is itself missing. */
export function hasTwin({ method, headers }: Exchange, path: string, { precompressed }: SendOptions): boolean {
  if (precompressed === false || (method !== 'GET' && method !== 'HEAD')) return false;
  const exists = (coding: Coding): boolean => typeof findFile(path + EXTENSIONS[coding]) !== 'string';
  return acceptedCodings(headers).some(exists) || (precompressed === 'gunzip' && exists('gzip'));
}

/** With no coding, it is unpacked. */
function sendTwin(exchange: Exchange, path: string, twin: OpenFile, coding: Coding | null, options: SendOptions): true {
  const { responseHeaders: headers } = exchange;
  const etag = !options.etag ? '' : coding === null ? tagFor(twin.etag, 'gunzip') : twin.etag;
  const status = evaluateConditions(exchange.headers, { etag, modifiedAt: Math.floor(twin.modifiedAt / 1000) * 1000, dateIsReliable: !twin.sharesItsSecond });
  if (status === 412) {
    respondError(exchange, 412);
    return true;
  }
  exchange.status = status;
  varyByCoding(headers);
  if (etag !== '') headers.addChecked('etag', etag);
  if (status === 304) {
    respond(exchange, null);
    return true;
  }
  exchange.file = null;
  exchange.mime = exchange.route.mime.forPath(path);
  headers.addChecked('content-type', exchange.mime.type);
  headers.addChecked('last-modified', twin.lastModified);
  headers.addChecked('accept-ranges', 'none');
  if (coding !== null) headers.addChecked('content-encoding', coding);
  const body = twin.body(0, twin.size);
  respond(exchange, coding === null ? transcode(body, createGunzip()) : body);
  return true;
}
