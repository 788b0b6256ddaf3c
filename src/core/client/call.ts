// One request, through however many connections it takes. It is sent again only when that cannot make it run twice:
// after `599 Going Away` or a stream of HTTP/2 that was turned away, or, if it is idempotent, after a reused connection
// died without a word (RFC 9112 section 9.3.1) or the server turned out not to read chunks.
import type { BodyStream } from '../http/body-stream.js';
import type { TlsInfo } from '../http/connection-info.js';
import { type Fields, listMembers } from '../http/fields.js';
import type { UpstreamInfo } from '../http/upstream.js';
import type { Transport } from '../net/transport.js';
import { type Deferred, defer, now } from '../system/turn.js';
import { ClientError, type ClientErrorCode } from './client-error.js';
import { ClientConnection } from './connection.js';
import { Dial, type DialListener } from './dial.js';
import type { Credentials, Logins } from './logins.js';
import type { ConnectionPool } from './pool.js';
import type { RequestBody } from './request-body.js';
import type { ListedHead } from './request-head.js';
import type { Response } from './response.js';
import { SteppedTimer } from './stepped-timer.js';
import type { Tunnel } from './tunnel.js';

/**
 * For each `send`, the listener gets exactly one of `onResponse`, `onUpgrade` and `onFailure`, and never from inside
 * `send` itself.
 */
export interface CallListener {
  /** A 1xx other than 100 and 101. */
  onInformation(status: number, fields: Fields): void;
  /**
   * A body that came whole is a Buffer. A stream that is cut off is aborted with a ClientError. Null if there can be
   * none.
   */
  onResponse(response: Response, body: Buffer | BodyStream | null): void;
  onUpgrade?(response: Response, tunnel: Tunnel): void;
  onFailure(error: ClientError): void;
  /**
   * The response is a success, but the server did not get the whole request body. It may come before or after
   * `onResponse`.
   */
  onUploadCut?(error: ClientError): void;
  /** A response's body has broken off over HTTP/2. If this returns trailers, the body ends with them and is not aborted. */
  onBodyFailure?(error: ClientError): Fields | null;
  /** The call goes by HTTP/1.1, since the server has declined HTTP/2. */
  onFallBack?(): void;
}

/** What carries one attempt at a call: a connection of HTTP/1, or a stream of HTTP/2. */
export interface Carrier {
  /** An earlier request was answered on its connection. */
  readonly reused: boolean;
  /** The listener has finished with the response, or has all of it, and the request body is still being sent. */
  readonly outlastsResponse: boolean;
  /** Ends the attempt. The call hears no more of it. */
  destroy(): void;
  /** Ends the attempt with an error: for the response's body if that has been handed over, else for the call. */
  fail(code: ClientErrorCode, cause: string): void;
}

const IDEMPOTENT = new Set(['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'TRACE']);
/**
 * How long a body of unknown length is stored, in the hope of its end, for a server that has never answered. In
 * milliseconds.
 */
const FIRST_BODY_WAIT = 500;
/** A body of unknown length on a stream may never end, so only this many bytes of it are kept to be sent again. */
const KEPT_OF_A_STREAM = 1024 * 1024;

export class Call implements UpstreamInfo, DialListener, Deferred {
  /** Goes first on a connection that is made for this request alone. */
  preamble = '';
  /** The protocols that the head offers to switch to. */
  upgrade = '';
  /** What the head holds for a scheme that authenticates the connection. */
  credentials: Credentials = 'none';
  /** The connections that belong to the client on whose behalf the request is sent. */
  logins: Logins | null = null;
  /** It is a call of gRPC, whose two bodies are messages that may answer one another. */
  isGrpc = false;
  /** Runs when the request is over, however it went. */
  onFinish: (() => void) | null = null;

  /** Whether an idempotent request is sent again when a reused connection dies. */
  retriesStale = true;
  /** If false, the response's payload is only counted, and its body is empty. */
  wantsBody = true;

  /** How often the server has said that it did not run the request, because it is going away or is too busy. */
  goingAways = 0;
  server = '';
  startedAt: number = now();
  connectedAt = 0;
  sentAt = 0;
  firstByteAt = 0;
  endedAt = 0;
  requestHeadBytes = 0;
  requestBodyBytes = 0;
  responseHeadBytes = 0;
  responseBodyBytes = 0;
  tls: TlsInfo | null = null;

  /** Set from `send` until the request is over. */
  private pool: ConnectionPool | null = null;
  private head = '';
  /** Set in place of `head` while the call goes by HTTP/2. */
  private listed: ListedHead | null = null;
  private dial: Dial | null = null;
  private connection: Carrier | null = null;
  private bodyTimer: SteppedTimer | null = null;
  private mayWait = true;

  /** The owner releases `body` once the call is over. */
  constructor(
    readonly listener: CallListener,
    readonly method: string,
    readonly body: RequestBody | null,
  ) {}

  /**
   * `head` is the request line and the field lines, without the framing of `body` or the blank line. For a pool that
   * has `http2`, it may be a list instead. After a connect failure this may be called again, with another pool.
   */
  send(pool: ConnectionPool, head: string | ListedHead): void {
    this.pool = pool;
    this.listed = typeof head !== 'string' && pool.http2?.chooses(this) === true ? head : null;
    this.head = typeof head === 'string' ? head : this.listed === null ? head.toText() : '';
    this.server = pool.origin.name;
    this.endedAt = 0;
    pool.active++;
    if (this.credentials !== 'none') this.logins?.pools.add(pool);
    // The request starts at the end of this turn. By then, any idle connection that the server has closed has left the
    // pool, and a small request body has arrived whole.
    defer(this);
  }

  /** Whether the latest attempt is by HTTP/2. */
  get isStream(): boolean {
    return this.listed !== null;
  }

  get requestLine(): string {
    return this.head.slice(0, this.head.indexOf('\r'));
  }

  /** The listener is done with the response, and the request body is still being sent. */
  get outlastsResponse(): boolean {
    return this.connection?.outlastsResponse === true;
  }

  /** Gives up. The listener hears nothing more, and neither does the reader of a response body. */
  cancel(): void {
    if (this.pool === null) return;
    this.dial?.cancel();
    this.connection?.destroy();
    this.finish();
  }

  /** Gives up, with an error for whoever waits. */
  abort(cause: string): void {
    if (this.pool === null) return;
    if (this.connection !== null) return this.connection.fail('cancelled', cause);
    this.cancel();
    this.listener.onFailure(new ClientError('cancelled', this.server, cause));
  }

  runDeferred(): void {
    const { pool, body } = this;
    if (pool === null || this.dial !== null || this.connection !== null) return;
    if (body !== null && !this.prepareBody(pool, body)) return;
    if (this.listed !== null) return this.connect(pool);
    const own = this.logins?.take(this, pool, this.mayWait);
    if (own === 'wait') return;
    const connection = own ?? (this.preamble === '' && this.goingAways === 0 ? pool.take() : undefined);
    if (connection === undefined) return this.connect(pool);
    this.connection = connection;
    connection.send(this, this.head);
  }

  /** One of the client's own connections, which the call waits for, may be free now. */
  retryTake(mayWait: boolean): void {
    this.mayWait = mayWait;
    defer(this);
  }

  /**
   * The server did not read the chunked body, and the connection has closed. With `refused`, it did not run the request
   * either.
   */
  onChunksUnread(refused: boolean): void {
    const pool = this.pool as ConnectionPool;
    pool.readsChunks = 'no';
    if (this.body?.lost !== '' || !(refused || IDEMPOTENT.has(this.method))) {
      return this.failBody(
        `it answered ${refused ? '411 Length Required' : 'in HTTP/1.0, which has no chunks,'} to a chunked ` +
          'request body; later bodies are sent with a length, as all are with proxy.request-buffering: ON',
      );
    }
    this.connection = null;
    this.firstByteAt = this.sentAt = this.requestBodyBytes = this.responseHeadBytes = 0;
    defer(this);
  }

  onConnected(transport: Transport, address: string): void {
    this.dial = null;
    const connection = (this.connection = new ClientConnection(this.pool as ConnectionPool, transport, address));
    connection.send(this, this.head);
  }

  /** The server has chosen HTTP/1.1 in a handshake that offered HTTP/2. The call may have that connection. */
  fallBack(transport: Transport | null, address: string): void {
    const { pool, listed, body } = this;
    this.listed = this.connection = null;
    if (pool === null || listed === null) return transport?.close();
    this.head = listed.toText();
    body?.keepAtMost(Infinity);
    this.listener.onFallBack?.();
    if (transport !== null && (body === null || body.length !== -1)) return this.onConnected(transport, address);
    // A body of unknown length may have to be stored first, and the connection cannot wait for that.
    transport?.close();
    defer(this);
  }

  /** Whether a 101 may switch to these protocols (RFC 9110 section 7.8). */
  accepts(upgrade: string): boolean {
    const offered = listMembers(this.upgrade);
    const chosen = listMembers(upgrade);
    return chosen.length > 0 && chosen.every((protocol) => offered.includes(protocol));
  }

  onUpgrade(response: Response, tunnel: Tunnel): void {
    this.finish();
    this.listener.onUpgrade?.(response, tunnel);
  }

  onFailure(error: ClientError): void {
    const pool = this.pool as ConnectionPool;
    const { goingAwayRetries } = pool.settings;
    const goingAway = error.code === 'going-away';
    const stale =
      this.retriesStale && error.code === 'closed' && this.connection?.reused === true && this.firstByteAt === 0;
    const again = goingAway ? ++this.goingAways <= goingAwayRetries : stale && IDEMPOTENT.has(this.method);
    const lost = this.body?.lost ?? '';
    // A stream that is sent again may get another connection that has been used, which must not earn it a third try.
    if (stale && this.listed !== null) this.retriesStale = false;
    if (again && lost === '') return this.connect(pool);
    if (again) error.message += `, and the request body cannot be sent again because ${lost}`;
    else if (goingAway) error.message += `, with no retry left of ${goingAwayRetries}`;
    else if (stale) error.message += `, and a ${this.method} that may have run is not sent again`;
    this.finish();
    this.listener.onFailure(error);
  }

  finish(): void {
    if (this.pool !== null) this.pool.active--;
    this.pool = this.dial = this.connection = null;
    this.bodyTimer?.dispose();
    this.endedAt = now();
    this.onFinish?.();
  }

  /**
   * False if the body cannot be sent yet. Only a server that is known to speak HTTP/1.1 should get chunks (RFC 9112
   * section 6.1).
   */
  private prepareBody(pool: ConnectionPool, body: RequestBody): boolean {
    const needsChunks = body.length === -1 && this.listed === null;
    const needsLength = (pool.settings.bufferRequests && !this.isGrpc) || (needsChunks && pool.readsChunks === 'no');
    if (this.listed !== null && body.length === -1 && !needsLength) body.keepAtMost(KEPT_OF_A_STREAM);
    // With `Expect`, the body must stay unread until the server has asked for it.
    const hopesForLength =
      needsChunks && pool.readsChunks === 'unknown' && this.bodyTimer === null && !pool.settings.expectContinue;
    if (body.arriving && (needsLength || hopesForLength)) {
      if (!needsLength) (this.bodyTimer = new SteppedTimer(() => defer(this))).set(FIRST_BODY_WAIT);
      body.gather(() => defer(this));
      return false;
    }
    this.bodyTimer?.dispose();
    const problem = body.failure?.message ?? (body.spent ? 'it was given up' : needsLength ? body.lost : '');
    if (problem !== '') this.failBody(`the request body failed: ${problem}`);
    return problem === '';
  }

  private failBody(cause: string): void {
    this.finish();
    this.listener.onFailure(new ClientError('request-body', this.server, cause));
  }

  private connect(pool: ConnectionPool): void {
    const { listed, connection: previous } = this;
    this.connectedAt = this.sentAt = this.firstByteAt = this.requestBodyBytes = 0;
    this.connection = listed === null ? null : (pool.http2?.carry(this, listed, previous) ?? null);
    if (this.connection !== null) return;
    this.dial = new Dial(pool, this.preamble, this);
    this.dial.start();
  }
}
