// One request and its response: the object that engines, handlers, filters and loggers share. It holds data, in the
// four parts of exchange-parts.ts. The functions that move it along are in pipeline/.
import { type Capabilities, HTTP_1_0, HTTP_1_1, HTTP_2, HTTP_3 } from './capabilities.js';
import type { ConnectionInfo } from './connection-info.js';
import type { PendingResponse, Progress, Protocol, ReceivedRequest, ServedRequest } from './exchange-parts.js';
import { Fields } from './fields.js';
import type { MimeType } from './mime.js';
import type { Responder } from './responder.js';
import type { Route, Router } from './route.js';

export class Exchange {
  readonly received: ReceivedRequest;
  readonly request: ServedRequest;
  readonly response: PendingResponse;
  readonly progress: Progress;
  /** Both are set before any handler, filter or logger sees the exchange. */
  router: Router = null as never;
  route: Route = null as never;

  constructor(
    readonly connection: ConnectionInfo,
    readonly responder: Responder,
    protocol: Protocol,
    method: string,
    authority: string,
    target: string,
    headers: Fields,
    now: number,
  ) {
    this.received = {
      protocol,
      method,
      authority,
      target,
      body: null,
      statesLength: false,
      upgrade: '',
      headBytes: 0,
      headTextBytes: 0,
      fieldCount: 0,
      bodyBytes: 0,
    };
    this.request = {
      method,
      scheme: connection.scheme,
      authority,
      target,
      originalTarget: target,
      path: '',
      query: '',
      headers,
      body: null,
      bodyLength: 0,
      forwardedAddress: null,
      isSignedOn: false,
      env: null,
      script: null,
    };
    this.response = {
      status: 0,
      reason: '',
      headers: new Fields(),
      contentLength: -1,
      mime: null,
      file: null,
      originalStatus: 0,
      originalHeaders: null,
      statusOverride: 0,
      onOverride: null,
      closesConnection: false,
      interceptor: null,
    };
    this.progress = {
      phase: 'open',
      awaitsContinue: false,
      bodyMayRest: false,
      bodyIsEndless: false,
      hidesError: false,
      nextHandler: 0,
      reprocesses: 0,
      delegations: 0,
      rulesMet: null,
      linksSeen: null,
      upstream: null,
      cacheResult: null,
      bytesSent: 0,
      headBytesSent: 0,
      aborted: false,
      errors: null,
      closers: null,
      beganAt: now,
      headReadAt: now,
      bodyReadAt: now,
      respondedAt: 0,
      closedAt: 0,
    };
  }

  /** What the client's connection can do. */
  get can(): Capabilities {
    const { protocol } = this.received;
    if (protocol === 'HTTP/3') return HTTP_3;
    return protocol === 'HTTP/2' ? HTTP_2 : protocol === 'HTTP/1.1' ? HTTP_1_1 : HTTP_1_0;
  }

  /** The client's address: the peer's, unless a trusted proxy has named another. It is '' on a Unix socket. */
  clientAddress(): string {
    return this.request.forwardedAddress ?? this.connection.remote().address;
  }

  /**
   * True only the first time that it is asked about `rule`. Use it for what must apply once, however often the request
   * is redirected.
   */
  meetsFirst(rule: object): boolean {
    const { progress } = this;
    if (progress.rulesMet?.includes(rule)) return false;
    if (progress.rulesMet === null) progress.rulesMet = [rule];
    else progress.rulesMet.push(rule);
    return true;
  }

  setEnv(name: string, value: string): void {
    (this.request.env ??= new Map()).set(name, value);
  }

  /** Prepares to serve another URL, after an internal redirect. The response headers that are set so far stay. */
  restart(method: string, keepBody: boolean): void {
    const { request, response } = this;
    const { interceptor } = response;
    response.interceptor = null;
    interceptor?.withdraw();
    request.method = method;
    response.status = 0;
    response.reason = '';
    response.contentLength = -1;
    response.mime = null;
    if (keepBody) return;
    request.body = null;
    request.bodyLength = 0;
  }

  /** Runs `closer` once the exchange is over, however it ends. If it is over already, `closer` runs at once. */
  onClose(closer: () => void): void {
    if (this.progress.phase === 'closed') closer();
    else (this.progress.closers ??= []).push(closer);
  }
}

/** The attributes of the response's media type. */
export function mimeOf({ response, route }: Exchange): MimeType {
  return response.mime ?? route.mime.forType(response.headers.get('content-type') ?? '');
}
