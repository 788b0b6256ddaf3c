// Decides whether a response is compressed, and in which way: from the cache of files, at once, or as a stream.
import { BodyStream } from '../../http/body-stream.js';
import { type Body, discardBody, isBuffer } from '../../http/body.js';
import type { Exchange } from '../../http/exchange.js';
import { type Fields, listMembers } from '../../http/fields.js';
import type { MimeTable } from '../../http/mime.js';
import type { Filter } from '../../pipeline/route.js';
import type { Runtime } from '../../server/runtime.js';
import { compressedFile } from './compressed-files.js';
import { Encoder } from './encoder.js';
import { restoreTags, tagFor } from './entity-tags.js';
import { CODINGS, type Coding, acceptedCodings, varyByCoding } from './negotiate.js';
import { openTranscoders, transcode } from './transcode.js';

export interface CompressOptions {
  /** Null is the default level. */
  levels: Partial<Record<Coding, number | null>>;
  minimumSize: number;
}

interface Choice {
  coding: Coding;
  /** For work that is done for each response. */
  live: Encoder;
  /** For work that is done once and kept. */
  kept: Encoder;
}

const DEFAULT_LEVELS: Record<Coding, { live: number; kept: number }> = { br: { live: 1, kept: 5 }, zstd: { live: 3, kept: 9 }, gzip: { live: 1, kept: 6 } };
/** In one worker. Further responses go as they are. */
const MAX_STREAMS = 512;
const DIGESTS = ['content-md5', 'content-digest', 'repr-digest', 'digest'];

export default function compress({ levels, minimumSize }: CompressOptions, runtime: Runtime): Filter {
  const choices: Choice[] = CODINGS.filter((coding) => levels[coding] !== undefined).map((coding) => {
    const encoder = (use: 'live' | 'kept'): Encoder => {
      const level = levels[coding] ?? DEFAULT_LEVELS[coding][use];
      return runtime.once(`encoder ${coding} ${level}`, () => new Encoder(coding, level));
    };
    return { coding, live: encoder('live'), kept: encoder('kept') };
  });
  let last = { table: null as MimeTable | null, type: '', compressible: false };

  /** What a 304 from a backend stands for cannot be known, so it may have been. */
  function isCompressible({ mime, route, responseHeaders, status, contentLength, file }: Exchange): boolean {
    if (mime !== null) return mime.compressible && (file?.size ?? minimumSize) >= minimumSize;
    const type = responseHeaders.get('content-type');
    if (type === undefined || (status === 206 && type.startsWith('multipart/'))) return status !== 200;
    if (status === 200 && contentLength !== -1 && contentLength < minimumSize) return false;
    // An event stream would hold a codec's memory for hours.
    if (type !== last.type || route.mime !== last.table) {
      last = { table: route.mime, type, compressible: route.mime.forType(type).compressible && !/^text\/event-stream/i.test(type) };
    }
    return last.compressible;
  }

  function choose({ headers, protocol }: Exchange, hint: string): Choice | null {
    if (protocol === 'HTTP/1.0') return null;
    for (const coding of acceptedCodings(headers)) {
      for (const choice of choices) if (choice.coding === coding && (hint === 'auto' || hint === 'on' || hint === coding)) return choice;
    }
    return null;
  }

  return (exchange, body) => {
    const { status, responseHeaders: headers } = exchange;
    const hint = takeHint(headers);
    restoreTags(exchange);
    if ((status !== 200 && status !== 206 && status !== 304) || hint === 'off' || headers.has('content-encoding') || forbidsChange(headers)) return body;
    if (hint === 'auto' && !isCompressible(exchange)) return body;
    varyByCoding(headers);
    const choice = status === 206 ? null : choose(exchange, hint);
    if (choice === null) return body;
    if (status === 304) {
      tagUnchanged(exchange, choice.coding);
      return body;
    }
    const encoded = encode(exchange, body, choice);
    if (encoded === undefined) return body;
    describeEncoded(exchange, choice.coding);
    return encoded;
  };
}

function takeHint(headers: Fields): string {
  const hint = headers.get('x-compress-hint')?.toLowerCase();
  if (hint === undefined) return 'auto';
  headers.delete('x-compress-hint');
  return hint === 'on' || hint === 'off' || CODINGS.includes(hint as Coding) ? hint : 'auto';
}

/** RFC 9111 section 5.2.2.6. */
function forbidsChange({ items }: Fields): boolean {
  for (let i = 0; i < items.length; i += 3) if (items[i] === 'cache-control' && /no-transform/i.test(items[i + 1])) return true;
  return false;
}

/** Undefined leaves the response as it is. */
function encode(exchange: Exchange, body: Body | null, { live, kept }: Choice): Body | null | undefined {
  if (exchange.clientMethod === 'HEAD') {
    discardBody(body);
    return null;
  }
  if (body === null) return undefined;
  const file = exchange.mime === null ? null : exchange.file;
  const copy = file === null || body instanceof BodyStream ? null : compressedFile(file, body, kept);
  if (copy !== null) return copy;
  if (isBuffer(body) && live.isQuick(body.length)) return live.compressNow(body);
  return openTranscoders() < MAX_STREAMS ? transcode(body, live.createStream(body instanceof BodyStream)) : undefined;
}

function describeEncoded(exchange: Exchange, coding: Coding): void {
  const { responseHeaders } = exchange;
  const { items } = responseHeaders;
  let ranges = false;
  let digests = false;
  for (let i = 0; i < items.length; i += 3) {
    if (items[i] === 'etag') items[i + 1] = tagFor(items[i + 1], coding);
    else if (items[i] === 'accept-ranges') [items[i + 1], ranges] = ['none', true];
    else digests ||= DIGESTS.includes(items[i]);
  }
  if (digests) responseHeaders.retain((name) => !DIGESTS.includes(name));
  if (!ranges) responseHeaders.addChecked('accept-ranges', 'none');
  responseHeaders.addChecked('content-encoding', coding);
  exchange.contentLength = -1;
}

/** A 304 names the copy that the client holds, or, if it named none, the file that a 200 would have carried. */
function tagUnchanged({ headers, responseHeaders, mime }: Exchange, preferred: Coding): void {
  const etag = responseHeaders.get('etag');
  if (etag === undefined) return;
  const opaque = (tag: string): string => tag.toLowerCase().replace(/^w\//, '');
  const held = headers.getAll('if-none-match').flatMap(listMembers).map(opaque);
  const coding = held.length === 0 && mime !== null ? preferred : acceptedCodings(headers).find((each) => held.includes(opaque(tagFor(etag, each))));
  if (coding !== undefined) responseHeaders.set('etag', tagFor(etag, coding));
}
