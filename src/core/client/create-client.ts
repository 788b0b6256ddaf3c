// The library's client: the proxy's pool and retries, for whole requests and whole responses.
import { BodyStream } from '../http/body-stream.js';
import { toBuffer } from '../http/body.js';
import { Fields } from '../http/fields.js';
import { toOctets } from '../system/octets.js';
import { ClientError } from './client-error.js';
import { Client } from './client.js';
import { withoutH2c } from './origin.js';
import { type PendingRequest, sendRequest } from './send-request.js';
import { type ClientSettings, DEFAULT_MAX_STREAMS, DEFAULT_SETTINGS } from './settings.js';

export interface ClientOptions {
  /**
   * The longest wait for a connection, for a response or for its next bytes, in milliseconds. The default is 30,000.
   */
  timeout?: number;
  /** How long an idle connection is kept, in milliseconds; 0 keeps none. The default is 2,000. */
  keepAliveTimeout?: number;
  /** How often a request is sent again after `599 Going Away`. The default is 3. */
  goingAwayRetries?: number;
  /** The largest response body, in bytes. The default is 64 MiB. */
  maxResponseSize?: number;
  /** PEM certificates to trust in place of Node's own. */
  ca?: string;
  /** Offers HTTP/2 to `https` servers. The default is false. An `h2c://` URL is always spoken to in HTTP/2. */
  http2?: boolean;
}

export interface ClientRequest {
  /** The default is GET. */
  method?: string;
  headers?: Record<string, string | readonly string[]>;
  /** Text is sent as UTF-8. Bytes must not change before the response has come. */
  body?: string | Uint8Array;
  signal?: AbortSignal;
}

export interface ClientResponse {
  status: number;
  headers: Headers;
  body: Buffer;
  /** The fields that came after the body, if any did. */
  trailers?: Headers;
}

export interface HttpClient {
  /**
   * Resolves for any status, and follows no redirect. Rejects with a ClientError, or with a TypeError for a bad
   * argument.
   */
  request(url: string | URL, request?: ClientRequest): Promise<ClientResponse>;
  /** Closes the idle connections, which keep a process alive. Requests in progress go on. */
  close(): void;
}

const MAX_RESPONSE_SIZE = 64 * 1024 * 1024;
const PIECES_PER_JOIN = 1024;

export function createClient(options: ClientOptions = {}): HttpClient {
  const timeout = count(options, 'timeout', DEFAULT_SETTINGS.ioTimeout);
  const limit = count(options, 'maxResponseSize', MAX_RESPONSE_SIZE);
  const settings: ClientSettings = {
    ...DEFAULT_SETTINGS,
    connectTimeout: timeout,
    firstByteTimeout: timeout,
    ioTimeout: timeout,
    keepAliveTimeout: count(options, 'keepAliveTimeout', DEFAULT_SETTINGS.keepAliveTimeout),
    goingAwayRetries: count(options, 'goingAwayRetries', DEFAULT_SETTINGS.goingAwayRetries),
    tls: { ...DEFAULT_SETTINGS.tls, ca: options.ca ?? null },
  };
  if (typeof (options.http2 ?? false) !== 'boolean')
    throw new TypeError(`http2 must be true or false, but is ${String(options.http2)}`);
  const http1 = new Client(settings);
  const http2 = new Client({ ...settings, http2: { ratio: 100, maxStreams: DEFAULT_MAX_STREAMS } });
  return {
    async request(url, { method = 'GET', headers = {}, body, signal } = {}): Promise<ClientResponse> {
      const bytes = body === undefined ? null : toBuffer(body, 'body must be a string or a Uint8Array');
      const fields = toFields(headers);
      const given = toOctets(String(url));
      const plain = withoutH2c(given);
      const client = plain !== given || (options.http2 === true && /^https:/i.test(given)) ? http2 : http1;
      if (client === http2) await client.loadHttp2();
      const pending = sendRequest(client, { method, url: plain, headers: fields, body: bytes });
      const abort = (): void => pending.abort('the request was aborted');
      if (signal?.aborted === true) abort();
      signal?.addEventListener('abort', abort);
      try {
        return await gather(pending, limit);
      } finally {
        signal?.removeEventListener('abort', abort);
      }
    },
    close(): void {
      http1.close();
      http2.close();
    },
  };
}

async function gather({ response, server }: PendingRequest, limit: number): Promise<ClientResponse> {
  const { status, fields, contentLength, body } = await response;
  const whole = body instanceof BodyStream ? await readUpTo(body, limit) : { bytes: body ?? Buffer.alloc(0) };
  if (whole === null || whole.bytes.length > limit)
    throw new ClientError('too-large', server, `the response body is larger than ${limit} bytes`);
  const headers = toHeaders(fields);
  if (contentLength !== -1) headers.set('content-length', String(contentLength));
  return { status, headers, body: whole.bytes, ...(whole.trailers && { trailers: toHeaders(whole.trailers) }) };
}

function toHeaders(fields: Fields): Headers {
  const headers = new Headers();
  fields.forEach((name, value) => headers.append(name, value));
  return headers;
}

/** Reads a whole body. It resolves to null if the body is longer than `limit`. */
function readUpTo(body: BodyStream, limit: number): Promise<{ bytes: Buffer; trailers?: Fields | null } | null> {
  const joined: Buffer[] = [];
  const pieces: Buffer[] = [];
  let size = 0;
  return new Promise((resolve, reject) =>
    body.read({
      write(chunk): boolean {
        if (pieces.push(chunk) === PIECES_PER_JOIN) joined.push(Buffer.concat(pieces.splice(0)));
        if ((size += chunk.length) <= limit) return true;
        body.cancel();
        resolve(null);
        return false;
      },
      end: (trailers) => resolve({ bytes: Buffer.concat([...joined, ...pieces]), trailers }),
      abort: reject,
    }),
  );
}

function count(options: ClientOptions, name: Exclude<keyof ClientOptions, 'ca' | 'http2'>, fallback: number): number {
  const value = options[name] ?? fallback;
  if (!Number.isSafeInteger(value) || value < 0)
    throw new TypeError(`${name} must be a whole number, 0 or more, but is ${String(value)}`);
  return value;
}

function toFields(headers: NonNullable<ClientRequest['headers']>): Fields {
  if (Symbol.iterator in headers) throw new TypeError('headers must be a plain object of names and values');
  const fields = new Fields();
  for (const [name, values] of Object.entries(headers))
    for (const value of [values].flat()) fields.add(name, String(value));
  return fields;
}
