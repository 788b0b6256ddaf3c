// A request by URL, with a promise: the way in for everything but the proxy's own hot path.
import { tmpdir } from 'node:os';
import { BodyStream } from '../http/body-stream.js';
import { Fields, isToken } from '../http/fields.js';
import type { Spool, SpoolOptions } from '../http/spool.js';
import { Call } from './call.js';
import type { Client } from './client.js';
import { credentialsIn } from './logins.js';
import { parseUrl } from './origin.js';
import { RequestBody } from './request-body.js';
import { formatRequestHead, listRequestHead } from './request-head.js';
import type { Response } from './response.js';

export interface OutgoingRequest {
  method: string;
  /** As octets. */
  url: string;
  /** A Host among them replaces the URL's. Those that frame the message or describe the connection are left out. */
  headers?: Fields;
  body?: Buffer | Spool | BodyStream | null;
  /** For a stream, if it is known. */
  bodyLength?: number;
  /** Where a stream is kept for a retry. */
  storage?: SpoolOptions;
}

interface IncomingResponse extends Response {
  /** A stream must be read or cancelled. */
  body: Buffer | BodyStream | null;
}

export interface PendingRequest {
  /** Such as `http://10.0.0.1:8080`. */
  server: string;
  /** Rejects with a ClientError. */
  response: Promise<IncomingResponse>;
  /** Fails the response, or its body if that is being read. */
  abort(cause: string): void;
}

/** Throws a TypeError for a bad URL or method. */
export function sendRequest(client: Client, request: OutgoingRequest): PendingRequest {
  const {
    method,
    url,
    headers = new Fields(),
    body = null,
    bodyLength = -1,
    storage = { directory: tmpdir(), setting: 'TMPDIR', threshold: Infinity },
  } = request;
  const destination = parseUrl(url);
  if (destination === null)
    throw new TypeError(`${JSON.stringify(url.slice(0, 200))} is not an http or https URL without user information`);
  if (!isToken(method) || method === 'CONNECT')
    throw new TypeError(`${JSON.stringify(method)} is not a method that can be sent`);
  const upload = body === null ? null : new RequestBody(body, bodyLength, storage);
  let call!: Call;
  const response = new Promise<IncomingResponse>((resolve, reject) => {
    call = new Call(
      {
        onInformation(): void {},
        onResponse: (head, content) => resolve({ ...head, body: content }),
        onFailure: reject,
      },
      method,
      upload,
    );
  });
  if (headers.getAll('authorization').some((value) => credentialsIn(value) !== 'none')) call.credentials = 'answer';
  if (upload !== null) {
    call.onFinish = (): void => {
      upload.release();
      if (body instanceof BodyStream) body.cancel();
    };
  }
  const pool = client.pool(destination.origin);
  const makeHead = pool.http2 === null ? formatRequestHead : listRequestHead;
  call.send(pool, makeHead(method, destination, headers, body !== null, client.settings.keepAliveTimeout > 0));
  return { server: call.server, response, abort: (cause) => call.abort(cause) };
}
