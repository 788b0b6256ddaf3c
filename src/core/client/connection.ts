// The client's side of an HTTP/1 connection: one request at a time, and nothing unasked is ever taken for an answer.
import type { BodySource } from '../http/body-stream.js';
import type { Fields } from '../http/fields.js';
import { MAX_HEAD_SIZE } from '../http/limits.js';
import { HttpError, allowsContent } from '../http/status.js';
import { type BodyDecoder, LengthDecoder, type PayloadSink } from '../http1/body-decoder.js';
import { ChunkedDecoder } from '../http1/chunked.js';
import { findHeadEnd } from '../http1/head.js';
import { InputBuffer } from '../net/input-buffer.js';
import { outbox } from '../net/outbox.js';
import { IDLE_SINK, type Transport, type TransportSink } from '../net/transport.js';
import { copyBytes } from '../system/octets.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import { defer, now } from '../system/turn.js';
import { BodyWriter } from './body-writer.js';
import type { Call, Carrier } from './call.js';
import { ClientError, type ClientErrorCode } from './client-error.js';
import { Delivery } from './delivery.js';
import { type Logins, isChallenge } from './logins.js';
import type { ConnectionPool } from './pool.js';
import { readResponseHead, readResponseTrailers } from './repair-head.js';
import { CONTINUE_WAIT, type Response, idleTimeFor, interpretResponse, isGoingAway } from './response.js';
import { Tunnel } from './tunnel.js';
import { ClientUpload } from './upload.js';

/** The least time that a client's own connection may stay idle, since closing it would end the login. */
const LOGIN_IDLE_TIME = 60_000;
const [LF, CR, UPPER_H, LOWER_H] = [0x0a, 0x0d, 0x48, 0x68];
const EMPTY = Buffer.alloc(0);

export class ClientConnection implements Carrier, TransportSink, TimerOwner, BodySource, PayloadSink {
  /** An earlier request was answered on it. */
  reused = false;
  private readonly timer = new Timer(this);
  readonly input = new InputBuffer();
  call: Call | null = null;
  /** Set while a response body is being read. */
  private decoder: BodyDecoder | null = null;
  /** Set from the head of a response that is not handed over at once, until the call is over. */
  delivery: Delivery | null = null;
  /** A 101 that came before the request body had all gone. What followed it waits in `input`. */
  switching: Response | null = null;
  /** The client that it belongs to, once it has carried a login. */
  private owner: Logins | null = null;
  /** The payload that came with the head. */
  private firstPieces: Buffer[] | null = null;
  private scanned = 0;
  private endsAtClose = false;
  keepAlive = false;
  private paused = false;
  private hint = '';
  private idleTime: number;
  private readonly upload = new ClientUpload(this);

  constructor(
    readonly pool: ConnectionPool,
    readonly transport: Transport,
    readonly address: string,
  ) {
    transport.sink = this;
    this.idleTime = pool.settings.keepAliveTimeout;
  }

  /** The response has all come, and only the request body is left to send. */
  private get answered(): boolean {
    return this.delivery?.whole === true;
  }

  /** The listener has finished with the response, or has all of it, and the request body is still being sent. */
  get outlastsResponse(): boolean {
    return this.delivery?.body.ended === true;
  }

  /** `head` lacks the framing fields and the blank line. */
  send(call: Call, head: string): void {
    const { transport, pool } = this;
    this.call = call;
    call.connectedAt = now();
    call.tls = transport.tls();
    if (call.body === null) {
      outbox.writeOctets(transport, head);
      outbox.writeOctets(transport, '\r\n');
      call.requestHeadBytes = head.length + 2;
      call.sentAt = call.connectedAt;
      return this.timer.set(pool.settings.firstByteTimeout);
    }
    const stream = call.body.open(!pool.settings.bufferRequests && pool.readsChunks !== 'no');
    const { length } = call.body;
    // Refusing a body that was held back costs the connection, which a login must keep.
    const waits = pool.settings.expectContinue && length !== 0 && call.credentials === 'none';
    const framing =
      `${length === -1 ? 'transfer-encoding: chunked' : `content-length: ${length}`}\r\n` +
      `${waits ? 'expect: 100-continue\r\n' : ''}\r\n`;
    outbox.writeOctets(transport, head + framing);
    call.requestHeadBytes = head.length + framing.length;
    this.upload.sentChunks = length === -1;
    this.upload.writer = new BodyWriter(transport, stream, length, this.upload);
    if (!waits) this.upload.writer.start();
    this.setTimer();
  }

  /** Closes it. Its call, if any, hears no more of the response. */
  destroy(): void {
    if (this.delivery?.begun === true && this.answered) this.upload.reportCut('the client stopped sending it');
    this.letGo();
    this.transport.sink = IDLE_SINK;
    this.transport.destroy();
  }

  /** Closes it between requests. Unlike `destroy`, this ends TLS with its alert (RFC 9112 section 9.8). */
  close(): void {
    const { transport } = this;
    if (transport.tls() === null || transport.buffered > 0) return this.destroy();
    this.letGo();
    transport.sink = IDLE_SINK;
    transport.close();
  }

  /** Ends the request in progress with an error: for its body if that has been handed over, else for its call. */
  fail(code: ClientErrorCode, cause: string): void {
    const { call, delivery } = this;
    // The server's answer stands, though it has stopped reading. A request body that fails overrules an answer that is
    // still held.
    if (
      call !== null &&
      delivery?.whole === true &&
      (delivery.body.ended || (code !== 'request-body' && code !== 'cancelled'))
    ) {
      return this.upload.cut(call, delivery, cause);
    }
    this.delivery = null;
    delivery?.dispose();
    this.destroy();
    if (call === null) return this.pool.remove(this);
    const error = new ClientError(code, this.pool.origin.name, cause);
    if (delivery?.begun !== true) return call.onFailure(error);
    call.finish();
    delivery.body.abort(error);
  }

  // The transport.

  onData(buffer: Buffer, start: number, end: number): void {
    const { call, input } = this;
    // No request is waiting, so these bytes are an unasked 599, a 408 or a fault. Either way the connection is
    // finished.
    if (call === null) return this.fail('malformed', '');
    try {
      if (this.decoder !== null) return this.readBody(call, this.decoder, buffer, start, end);
      if (this.switching !== null) return input.append(buffer, start, end);
      if (this.answered) {
        this.keepAlive = false;
        return;
      }
      call.firstByteAt ||= now();
      if (input.length === 0) {
        const at = this.readHeads(call, buffer, start, end);
        if (at < end) input.append(buffer, at, end);
      } else {
        input.append(buffer, start, end);
        input.consumeTo(this.readHeads(call, input.buffer, input.start, input.end));
      }
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      this.fail('malformed', `the response is malformed: ${error.message}`);
    }
  }

  onEnd(): void {
    const { call, delivery, decoder } = this;
    // A chunked body is whole once its last chunk has come (RFC 9112 section 8).
    const whole = decoder instanceof ChunkedDecoder ? decoder.lacksOnlyBlankLine : decoder !== null && this.endsAtClose;
    if (call === null || delivery === null || !whole) return this.onClose(null);
    delivery.complete(null);
    this.upload.cut(call, delivery, 'the connection closed');
  }

  onClose(error: Error | null): void {
    const when = this.answered
      ? 'after the response'
      : this.delivery !== null
        ? 'in the response body'
        : this.call?.firstByteAt
          ? 'in the response head'
          : 'before any response';
    this.fail(
      'closed',
      error === null ? `the connection closed ${when}` : `the connection broke ${when}: ${error.message}`,
    );
  }

  onDrain(): void {
    this.upload.writer?.onDrain();
    this.upload.resumeResponse();
  }

  onTimeout(): void {
    const { call } = this;
    const { writer } = this.upload;
    const { ioTimeout, firstByteTimeout } = this.pool.settings;
    if (call === null) {
      this.pool.remove(this);
      return this.close();
    }
    if (writer?.started === false) return this.upload.begin();
    if (this.decoder !== null || (this.input.length > 0 && this.switching === null))
      this.fail('timeout', `the response stopped for ${ioTimeout} ms`);
    else if (writer !== null || this.answered)
      this.fail('timeout', `the request body was not taken for ${ioTimeout} ms`);
    else this.fail('timeout', `no response came in ${firstByteTimeout} ms`);
  }

  /** Sets the timeout, which runs only while we are waiting for the server. */
  setTimer(): void {
    const { writer } = this.upload;
    const { settings } = this.pool;
    if (this.call === null) return;
    this.delivery?.endWhenQuiet(writer?.blocked ?? true);
    if (writer?.started === false) this.timer.set(Math.min(CONTINUE_WAIT, settings.firstByteTimeout));
    else if (this.paused || writer?.blocked === false) this.timer.clear();
    else
      this.timer.set(
        writer === null && this.delivery === null && this.input.length === 0
          ? settings.firstByteTimeout
          : settings.ioTimeout,
      );
  }

  // The response.

  /** Returns the offset of a head that has not all come, or `end`. */
  private readHeads(call: Call, buffer: Buffer, start: number, end: number): number {
    if (call.responseHeadBytes === 0 && isGoingAway(buffer, start, end)) {
      this.fail('going-away', 'it answered 599 Going Away');
      return end;
    }
    for (let at = start; at < end && this.call === call;) {
      if (buffer[at] !== UPPER_H && buffer[at] !== LOWER_H) {
        // Some servers put a line end after a body or a 1xx head.
        if ((buffer[at] !== CR && buffer[at] !== LF) || ++call.responseHeadBytes > MAX_HEAD_SIZE)
          throw new HttpError(502, 'it does not begin with HTTP/1');
        at++;
        continue;
      }
      const headEnd = findHeadEnd(buffer, at, end, this.scanned);
      this.scanned = headEnd === -1 ? end - at : 0;
      if (headEnd === -1) {
        if (this.upload.writer === null) this.timer.set(this.pool.settings.ioTimeout);
        return at;
      }
      const response = interpretResponse(readResponseHead(buffer, at, headEnd), call.method);
      call.responseHeadBytes += headEnd - at;
      at = headEnd;
      if (response.status >= 200) this.beginResponse(call, response, buffer, at, end);
      else if (response.status === 101) this.beginTunnel(call, response, buffer, at, end);
      else this.inform(call, response);
      if (this.switching !== null) return at;
      if (this.delivery !== null) break;
    }
    return end;
  }

  private inform(call: Call, { status, fields }: Response): void {
    if (call.responseHeadBytes > MAX_HEAD_SIZE) throw new HttpError(502, 'too many informational responses');
    if (status !== 100 || fields.has('link')) call.listener.onInformation(status, fields);
    if (status === 100) this.upload.begin();
    else if (this.upload.writer === null) this.timer.set(this.pool.settings.firstByteTimeout);
  }

  /** The new protocol begins after the whole request (RFC 9110 section 7.8). */
  beginTunnel(call: Call, response: Response, buffer: Buffer, start: number, end: number): void {
    if (!call.accepts(response.upgrade)) throw new HttpError(502, 'it switches to a protocol that was not offered');
    if (this.upload.writer !== null) {
      this.switching = response;
      this.transport.pause();
      // The upload may end at once, and the bytes after the 101 must be in `input` by then.
      return defer({ runDeferred: () => this.upload.begin() });
    }
    this.letGo();
    call.onUpgrade(response, new Tunnel(this.pool, this.transport, copyBytes(buffer, start, end)));
  }

  private beginResponse(call: Call, response: Response, buffer: Buffer, start: number, end: number): void {
    const { pool } = this;
    const { status } = response;
    if (response.minor === 0) pool.readsChunks = 'no';
    else if (pool.readsChunks === 'unknown') pool.readsChunks = 'yes';
    // A server of HTTP/1.0 takes a request with no length for one with no body.
    if (call.body !== null && this.upload.sentChunks && (status === 411 || (response.minor === 0 && status < 400))) {
      this.destroy();
      return call.onChunksUnread(status === 411);
    }
    const hasBody = call.method !== 'HEAD' && allowsContent(status);
    const length = hasBody ? response.contentLength : 0;
    // Some servers send a body after a 204 that declares one, and it would be read as the next response.
    this.keepAlive = response.keepAlive && (status !== 204 || (response.contentLength <= 0 && !response.chunked));
    if (response.keepAliveHint !== this.hint)
      this.idleTime = idleTimeFor((this.hint = response.keepAliveHint), pool.settings.keepAliveTimeout);
    if (call.credentials !== 'none') (this.owner = call.logins)?.record(this, pool, call.requestLine, response);
    const outlasts = this.upload.outlasts(call, response);
    if (length !== -1 && end - start >= length && !outlasts) {
      call.responseBodyBytes = length;
      this.finish(call, response, end - start === length);
      return call.listener.onResponse(
        response,
        hasBody ? (length === 0 || !call.wantsBody ? EMPTY : copyBytes(buffer, start, start + length)) : null,
      );
    }
    this.endsAtClose = length === -1 && !response.chunked;
    const decoder =
      hasBody && response.chunked
        ? new ChunkedDecoder(readResponseTrailers)
        : new LengthDecoder(length === -1 ? Infinity : length);
    const pieces: Buffer[] = (this.firstPieces = []);
    const at = decoder.decode(buffer, start, end, this);
    this.firstPieces = null;
    const first = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
    if (decoder.done && decoder.trailers === null && !outlasts) {
      this.finish(call, response, at === end);
      return call.listener.onResponse(response, first);
    }
    const delivery = (this.delivery = new Delivery(call, response, this));
    delivery.body.write(first);
    if (decoder.done) return this.endResponse(call, delivery, decoder.trailers, at === end);
    this.decoder = decoder;
    // A server that has refused without `100 Continue` does not want the body.
    if (this.upload.writer?.started === false && status >= 300) this.upload.drop();
    this.upload.begin();
    // A challenge is read to its end first: a listener that cancelled its body would close the connection of the login.
    if (this.delivery === delivery && (call.credentials === 'none' || status !== 401)) delivery.begin();
  }

  private readBody(call: Call, decoder: BodyDecoder, buffer: Buffer, start: number, end: number): void {
    const delivery = this.delivery as Delivery;
    const at = decoder.decode(buffer, start, end, this);
    if (this.delivery !== delivery) return;
    if (decoder.done) this.endResponse(call, delivery, decoder.trailers, at === end);
    else this.pace(delivery);
  }

  /** `clean` says that nothing came after the response. */
  private endResponse(call: Call, delivery: Delivery, trailers: Fields | null, clean: boolean): void {
    delivery.complete(trailers);
    this.decoder = null;
    if (!this.upload.outlasts(call, delivery.response)) {
      this.finish(call, delivery.response, clean);
      return delivery.end();
    }
    this.keepAlive &&= clean;
    this.resume();
    this.upload.begin();
  }

  onPayload(buffer: Buffer, start: number, end: number): void {
    const { call, delivery } = this;
    if (call === null) return;
    call.responseBodyBytes += end - start;
    if (!call.wantsBody) return;
    if (delivery === null) this.firstPieces?.push(copyBytes(buffer, start, end));
    else if (this.decoder?.done === true) delivery.lastPiece = copyBytes(buffer, start, end);
    else delivery.body.writeLent(buffer, start, end);
  }

  private pace(delivery: Delivery): void {
    const { readAhead } = this.pool.settings;
    if (delivery.body.queued > readAhead) delivery.begin();
    if (this.delivery === delivery && !this.paused && delivery.body.queued > readAhead) {
      this.paused = true;
      this.transport.pause();
    }
    this.setTimer();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.transport.resume();
    this.setTimer();
  }

  /** Nobody wants the rest of the response. That is no reason to cut off a body that the server is reading. */
  cancel(): void {
    const { call, delivery } = this;
    if (call !== null && delivery !== null && this.upload.outlasts(call, delivery.response)) this.resume();
    else call?.cancel();
  }

  // Endings.

  /** The response is whole. `clean` says that nothing came after it. */
  finish(call: Call, response: Response, clean: boolean): void {
    const sound = clean && this.upload.writer === null && this.transport.buffered === 0;
    const idleTime =
      this.owner === null ? this.idleTime : idleTimeFor(this.hint, Math.max(LOGIN_IDLE_TIME, this.idleTime));
    this.decoder = this.delivery = null;
    if (sound && this.keepAlive && idleTime > 0 && this.keep(call, response)) {
      this.call = null;
      this.reused = true;
      this.resume();
      this.timer.set(idleTime);
    } else if (sound) {
      this.close();
    } else {
      this.destroy();
    }
    call.finish();
  }

  /**
   * Offers the connection for another request. One whose login has no owner is shared only until that login can have
   * succeeded.
   */
  private keep(call: Call, response: Response): boolean {
    if (this.owner !== null) return this.owner.keep(this);
    return call.preamble === '' && (call.credentials === 'none' || isChallenge(response)) && this.pool.keep(this);
  }

  private letGo(): void {
    this.upload.drop();
    this.delivery?.dispose();
    this.call = this.decoder = this.delivery = this.switching = this.firstPieces = null;
    this.timer.dispose();
    this.owner?.remove(this);
  }
}
