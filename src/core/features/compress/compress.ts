// Decides whether a response is compressed, and in which way: from the cache of files, at once, or as a stream.
import type { Runtime } from '../../feature-api/runtime.js';
import { BodyStream } from '../../http/body-stream.js';
import { type Body, discardBody, isBuffer } from '../../http/body.js';
import { tagFor } from '../../http/coding-tags.js';
import { resumesByDate } from '../../http/conditions.js';
import { CODINGS, type Coding, acceptedCodings, varyByCoding } from '../../http/content-codings.js';
import { dropDigests } from '../../http/digests.js';
import type { Exchange } from '../../http/exchange.js';
import type { Fields } from '../../http/fields.js';
import { isGrpcType } from '../../http/grpc-type.js';
import type { MimeTable } from '../../http/mime.js';
import { type Filter, TAKEN } from '../../http/route.js';
import { openTranscoders, transcode } from '../../http/transcode.js';
import { compressedFile } from './compressed-files.js';
import { Encoder } from './encoder.js';
import { markTag, protectTag, restoreTags } from './entity-tags.js';
import { replaceRange } from './whole-body.js';

export interface CompressOptions {
  /** Null is the default level. */
  levels: Partial<Record<Coding, number | null>>;
  minimumSize: number;
}

interface Choice {
  coding: Coding;
  /** The encoder for bodies that are compressed anew for each response. */
  live: Encoder;
  /** The encoder for files, which are compressed once and then cached. */
  kept: Encoder;
}

const DEFAULT_LEVELS: Record<Coding, { live: number; kept: number }> = {
  br: { live: 1, kept: 5 },
  zstd: { live: 3, kept: 9 },
  gzip: { live: 1, kept: 6 },
};
/** The most responses that one worker compresses as streams at once. Further ones are sent uncompressed. */
const MAX_STREAMS = 512;

export default function compress({ levels, minimumSize }: CompressOptions, runtime: Runtime): Filter {
  const choices: Choice[] = CODINGS.filter((coding) => levels[coding] !== undefined).map((coding) => {
    const encoder = (use: 'live' | 'kept'): Encoder => {
      const level = levels[coding] ?? DEFAULT_LEVELS[coding][use];
      return runtime.once(`encoder ${coding} ${level}`, () => new Encoder(coding, level));
    };
    return { coding, live: encoder('live'), kept: encoder('kept') };
  });
  let last = { table: null as MimeTable | null, type: '', compressible: false };

  /** A backend's 304 does not say what type the body has, so it counts as compressible. */
  function isCompressible(exchange: Exchange): boolean {
    const { route } = exchange;
    const { mime, headers: responseHeaders, status, contentLength, file } = exchange.response;
    if (mime !== null) return mime.compressible && (file?.size ?? minimumSize) >= minimumSize;
    const type = responseHeaders.get('content-type');
    if (type === undefined || (status === 206 && type.startsWith('multipart/'))) return status !== 200;
    if (status === 200 && contentLength !== -1 && contentLength < minimumSize) return false;
    // Event streams are not compressed, since each would hold a codec's memory for hours. Clients of gRPC
    // read no Content-Encoding.
    if (type !== last.type || route.mime !== last.table) {
      last = {
        table: route.mime,
        type,
        compressible: route.mime.forType(type).compressible && !/^text\/event-stream/i.test(type) && !isGrpcType(type),
      };
    }
    return last.compressible;
  }

  function choose(exchange: Exchange, hint: string): Choice | null {
    const { can } = exchange;
    const { headers } = exchange.request;
    if (!can.streams) return null;
    for (const coding of acceptedCodings(headers)) {
      for (const choice of choices)
        if (choice.coding === coding && (hint === 'auto' || hint === 'on' || hint === coding)) return choice;
    }
    return null;
  }

  /** Null if the response goes as it is. Sets Vary on one that another client might get compressed. */
  function negotiate(exchange: Exchange): Choice | null {
    const { status, headers } = exchange.response;
    const hint = takeHint(headers);
    if (
      (status !== 200 && status !== 206 && status !== 304) ||
      hint === 'off' ||
      headers.has('content-encoding') ||
      forbidsChange(headers)
    )
      return null;
    if (hint === 'auto' && !isCompressible(exchange)) return null;
    varyByCoding(headers);
    return choose(exchange, hint);
  }

  return (exchange, given) => {
    const { response } = exchange;
    restoreTags(exchange);
    const choice = negotiate(exchange);
    const body =
      choice !== null && response.status === 206 && resumesByDate(exchange.request.headers)
        ? replaceRange(exchange, given)
        : given;
    if (body === TAKEN) return TAKEN;
    if (choice !== null && response.status === 304 && describeUnchanged(exchange, choice.coding)) return body;
    const encoded = choice !== null && response.status === 200 ? encode(exchange, body, choice) : undefined;
    if (choice === null || encoded === undefined) {
      protectTag(response.headers);
      return body;
    }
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
function forbidsChange(headers: Fields): boolean {
  return /no-transform/i.test(headers.joined('cache-control'));
}

/** Undefined leaves the response as it is. */
function encode(exchange: Exchange, body: Body | null, { live, kept }: Choice): Body | null | undefined {
  if (exchange.received.method === 'HEAD') {
    discardBody(body);
    return null;
  }
  if (body === null) return undefined;
  const file = exchange.response.mime === null ? null : exchange.response.file;
  const copy = file === null || body instanceof BodyStream ? null : compressedFile(file, body, kept);
  if (copy !== null) return copy;
  if (isBuffer(body) && live.isQuick(body.length)) return live.compressNow(body);
  return openTranscoders() < MAX_STREAMS ? transcode(body, live.createStream(body instanceof BodyStream)) : undefined;
}

function describeEncoded(exchange: Exchange, coding: Coding): void {
  const { headers: responseHeaders } = exchange.response;
  const ranges = responseHeaders.has('accept-ranges');
  responseHeaders.edit('accept-ranges', () => 'none');
  markTag(responseHeaders, coding);
  // A file has no digest of its own, but a header command or a delegating application may have given it one.
  dropDigests(responseHeaders);
  if (!ranges) responseHeaders.addChecked('accept-ranges', 'none');
  responseHeaders.addChecked('content-encoding', coding);
  exchange.response.contentLength = -1;
}

/**
 * A 304 names the copy that the client holds, or, if it named none, the file that a 200 would have carried.
 * False if that is not a compressed one.
 */
function describeUnchanged(exchange: Exchange, preferred: Coding): boolean {
  const { headers } = exchange.request;
  const { headers: responseHeaders, mime } = exchange.response;
  // A cache copies these fields to the response that it holds, which may be compressed.
  dropDigests(responseHeaders);
  exchange.response.contentLength = -1;
  const etag = responseHeaders.get('etag')?.replace(/^W\//, '');
  if (etag === undefined) return false;
  const held = headers.getAll('if-none-match').join();
  const coding =
    held === '' && mime !== null
      ? preferred
      : acceptedCodings(headers).find((each) => held.includes(tagFor(etag, each)));
  if (coding !== undefined) markTag(responseHeaders, coding);
  return coding !== undefined;
}
