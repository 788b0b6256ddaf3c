// Answers a request with a file that has been found.
import type { Exchange } from '../../http/exchange.js';
import { Fields } from '../../http/fields.js';
import type { MimeType } from '../../http/mime.js';
import { respond, respondError } from '../../pipeline/respond.js';
import { type Validators, evaluateConditions, rangeApplies } from './conditions.js';
import type { OpenFile } from './open-file.js';
import type { Precompressed } from './precompressed.js';
import { type ByteRange, formatRange, multipartBody, parseRanges } from './ranges.js';

export interface SendOptions {
  etag: boolean;
  precompressed: Precompressed;
}

export function sendFile(exchange: Exchange, file: OpenFile, mime: MimeType, options: SendOptions): void {
  const { method, headers } = exchange;
  if (method !== 'GET' && method !== 'HEAD') return respondError(exchange, 405, undefined, oneField('allow', 'GET, HEAD'));
  exchange.mime = mime;
  exchange.file = file;
  // An error document is sent whole, whatever the request for the missing page asked.
  if (isConditional(headers) && exchange.statusOverride === 0 && answerConditional(exchange, file, mime, options)) return;
  describe(exchange, 200, mime.type, file, options);
  exchange.responseHeaders.addChecked('accept-ranges', 'bytes');
  respond(exchange, file.body(0, file.size));
}

function isConditional({ items }: Fields): boolean {
  for (let i = 0; i < items.length; i += 3) {
    const name = items[i];
    if (name === 'range' || (name.length > 7 && name.charCodeAt(2) === 0x2d && name.startsWith('if'))) return true;
  }
  return false;
}

/** False if the whole file is the answer after all. */
function answerConditional(exchange: Exchange, file: OpenFile, mime: MimeType, options: SendOptions): boolean {
  const { headers } = exchange;
  const validators: Validators = {
    etag: options.etag ? file.etag : '',
    modifiedAt: Math.floor(file.modifiedAt / 1000) * 1000,
    dateIsReliable: !file.sharesItsSecond,
  };
  const status = evaluateConditions(headers, validators);
  if (status === 412) {
    respondError(exchange, 412);
  } else if (status === 304) {
    exchange.status = 304;
    if (options.etag) exchange.responseHeaders.addChecked('etag', file.etag);
    respond(exchange, null);
  } else {
    const range = exchange.method === 'GET' ? headers.get('range') : undefined;
    const ranges = range !== undefined && rangeApplies(headers, validators) ? parseRanges(range, file.size) : null;
    if (ranges === null) return false;
    sendRanges(exchange, file, mime, options, ranges);
  }
  return true;
}

function sendRanges(exchange: Exchange, file: OpenFile, mime: MimeType, options: SendOptions, ranges: ByteRange[]): void {
  if (ranges.length === 0) return respondError(exchange, 416, undefined, oneField('content-range', `bytes */${file.size}`));
  if (ranges.length === 1) {
    describe(exchange, 206, mime.type, file, options);
    exchange.responseHeaders.addChecked('content-range', formatRange(ranges[0], file.size));
    return respond(exchange, file.body(ranges[0].offset, ranges[0].length));
  }
  const multipart = multipartBody(file, mime.type, ranges);
  describe(exchange, 206, multipart.type, file, options);
  exchange.contentLength = multipart.length;
  respond(exchange, multipart.stream);
}

function describe(exchange: Exchange, status: number, type: string, file: OpenFile, options: SendOptions): void {
  const { responseHeaders } = exchange;
  exchange.status = status;
  responseHeaders.addChecked('content-type', type);
  responseHeaders.addChecked('last-modified', file.lastModified);
  if (options.etag) responseHeaders.addChecked('etag', file.etag);
}

function oneField(name: string, value: string): Fields {
  const fields = new Fields();
  fields.addChecked(name, value);
  return fields;
}
