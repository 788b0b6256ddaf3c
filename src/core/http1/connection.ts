// The server's side of an HTTP/1 connection. One exchange runs at a time; pipelined requests wait as bytes,
// and are not parsed while the client has a response left to take. A request body may outlast its response: the
// rest goes to a handler that is still reading it, or else is dropped, and only then does the next request start.
import { BodyStream } from '../http/body-stream.js';
import type { Body } from '../http/body.js';
import { presentConnect } from '../http/connect.js';
import { isBodyStillRead } from '../http/early-response.js';
import type { Engine, EngineContext } from '../http/engine.js';
import { Exchange } from '../http/exchange.js';
import { type Fields, TOKEN_BYTES, listMembers } from '../http/fields.js';
import { MAX_HEAD_SIZE } from '../http/limits.js';
import type { Responder } from '../http/responder.js';
import { HttpError } from '../http/status.js';
import { InputBuffer } from '../net/input-buffer.js';
import { linger } from '../net/linger.js';
import { outbox } from '../net/outbox.js';
import { type Transport, type TransportSink, hasUnsent } from '../net/transport.js';
import { beginsWith, copyBytes } from '../system/octets.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import { type Deferred, defer, now } from '../system/turn.js';
import { LengthDecoder } from './body-decoder.js';
import { ChunkedDecoder } from './chunked.js';
import { ConnectionState, type Phase } from './connection-state.js';
import { GOING_AWAY, drainGrace } from './going-away.js';
import { HalfClose } from './half-close.js';
import { boundHead, formatFields, parseRequestHead } from './head.js';
import { RequestBodyReader } from './request-body-reader.js';
import { type RequestMeaning, interpretRequest } from './request.js';
import { formatRefusal, statusLine, writeResponseHead } from './response-head.js';
import { ResponseWriter, type WriterOwner } from './response-writer.js';

const [LF, CR] = [0x0a, 0x0d];
const HTTP2_PREFACE_HEAD = 'PRI * HTTP/2.0\r\n\r\n';
/** Reading stops once this many pipelined bytes wait. */
const MAX_WAITING_INPUT = 64 * 1024;

export class Http1Connection implements Engine, TransportSink, Responder, WriterOwner, TimerOwner, Deferred {
  private readonly state = new ConnectionState();
  private readonly input = new InputBuffer();
  private readonly timer = new Timer(this);
  private readonly body: RequestBodyReader;
  private readonly writer: ResponseWriter;
  exchange: Exchange | null = null;
  private scanned = 0;
  private headBeganAt = 0;
  /** Set once the client has closed its direction. */
  private halfClose: HalfClose | null = null;

  constructor(
    private readonly transport: Transport,
    readonly context: EngineContext,
  ) {
    this.body = new RequestBodyReader(this, this.state, this.timer, context.settings);
    this.writer = new ResponseWriter(transport, this, context.settings.sendTimeout);
    this.awaitRequest();
  }

  onData(buffer: Buffer, start: number, end: number): void {
    if (this.input.length > 0) {
      if (!this.state.closing) this.input.append(buffer, start, end);
      return this.runDeferred();
    }
    const at = this.consume(buffer, start, end);
    if (at < end && !this.state.closing) this.input.append(buffer, at, end);
    this.updateReading();
  }

  /** Goes on with the input that has been waiting. */
  runDeferred(): void {
    const { input } = this;
    if (input.length > 0) input.consumeTo(this.consume(input.buffer, input.start, input.end));
    this.updateReading();
    if (this.halfClose !== null) this.afterLastInput();
  }

  /** The client has closed its direction. Requests that it sent before that may still be waiting to be parsed. */
  onEnd(): void {
    this.halfClose ??= new HalfClose(this.transport, this.timer);
    this.runDeferred();
  }

  private afterLastInput(): void {
    if (this.state.closing) return;
    if (this.body.incoming !== null && this.state.phase === 'tunnel') this.body.end(null);
    else if (this.body.incoming !== null) this.body.fail(new HttpError(400, 'the request body was cut off'));
    else if (this.exchange !== null) this.probePeer(this.exchange);
    else if (this.input.length === 0 || this.transport.buffered === 0) this.close();
  }

  onDrain(): void {
    if (this.state.closing) return;
    if (this.state.betweenRequests && (this.headBeganAt === 0 || this.timer.due === 0)) this.awaitRequest();
    this.writer.onDrain();
    if (this.exchange === null) this.runDeferred();
  }

  onClose(error: Error | null): void {
    const { phase } = this.state;
    this.state.enter('closing');
    this.timer.dispose();
    this.writer.dispose();
    if (phase === 'tunnel' && this.exchange !== null && error === null && this.body.incoming === null)
      this.finishExchange(this.exchange);
    this.abandonExchange(phase);
    this.context.closed();
  }

  drain(): void {
    this.state.draining = true;
    if (this.exchange !== null || this.headBeganAt !== 0 || this.state.closing) return;
    if (this.body.decoder === null) this.awaitRequest();
    else this.closeGently();
  }

  get requests(): number {
    return this.state.requests;
  }

  exchanges(): Exchange[] {
    return this.exchange === null ? [] : [this.exchange];
  }

  idleTime(): number {
    const busy =
      !this.state.betweenRequests || this.headBeganAt !== 0 || this.state.closing || this.transport.buffered > 0;
    return busy ? -1 : Math.max(0, this.context.settings.http1.requestTimeout - this.timer.remaining());
  }

  isClosing(): boolean {
    return this.state.draining || this.state.closing;
  }

  closeIfIdle(): boolean {
    if (this.exchange !== null || hasUnsent(this.transport)) return false;
    if (this.state.closing) return true;
    if (this.headBeganAt !== 0 && !this.context.settings.http1.goingAway) return false;
    this.closeIdle();
    return true;
  }

  /** Once a request has been read, the timer runs only for a client that has closed its direction. */
  onTimeout(): void {
    if (this.state.closing) return;
    if (this.body.incoming !== null) this.body.onTimeout();
    else if (this.exchange?.progress.phase === 'sending' && !this.writer.blocked) this.abort();
    else if (this.exchange !== null) this.probePeer(this.exchange);
    else if (this.body.decoder !== null) this.closeGently();
    else if (this.transport.buffered > 0) this.writer.watchForStall();
    else this.onRequestOverdue();
  }

  // Requests.

  private consume(buffer: Buffer, start: number, end: number): number {
    let at = start;
    this.state.parsing = true;
    while (at < end && !this.state.closing) {
      const before = at;
      if (this.body.decoder !== null) at = this.body.read(this.body.decoder, buffer, at, end);
      else if (this.exchange === null && this.transport.buffered === 0) at = this.readHead(buffer, at, end);
      if (at === before) break;
    }
    this.state.parsing = false;
    return at;
  }

  private readHead(buffer: Buffer, start: number, end: number): number {
    // Empty lines may come before a request (RFC 9112 section 2.2).
    if (buffer[start] === LF) return start + 1;
    if (buffer[start] === CR && (start + 1 === end || buffer[start + 1] === LF))
      return start + 1 === end ? start : start + 2;
    let exchange: Exchange;
    let meaning: RequestMeaning;
    let headEnd: number;
    try {
      if (TOKEN_BYTES[buffer[start]] === 0) throw new HttpError(400, 'invalid method');
      const bound = boundHead(buffer, start, end, this.scanned);
      if (bound === -1) {
        this.scanned = end - start;
        if (this.headBeganAt === 0 && this.state.draining) this.timer.set(this.context.settings.http1.requestTimeout);
        this.headBeganAt ||= now();
        return start;
      }
      if (this.state.fresh && beginsWith(HTTP2_PREFACE_HEAD, buffer, start, bound))
        return this.handOver(buffer, start, end, null);
      const head = parseRequestHead(buffer, start, bound);
      headEnd = head.end;
      meaning = interpretRequest(head, this.context.scheme);
      const protocol = head.minor === 1 ? 'HTTP/1.1' : 'HTTP/1.0';
      exchange = new Exchange(
        this.context,
        this,
        protocol,
        head.method,
        meaning.authority,
        meaning.target,
        head.fields,
        now(),
      );
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      const endlessLine =
        error.status === 431 && !buffer.subarray(start, Math.min(end, start + MAX_HEAD_SIZE)).includes(LF);
      this.refuseHead(endlessLine ? new HttpError(414, 'the request target is too long') : error, buffer, start, end);
      return end;
    }
    if (this.headBeganAt !== 0) exchange.progress.beganAt = this.headBeganAt;
    this.scanned = this.headBeganAt = 0;
    this.state.requests++;
    exchange.progress.awaitsContinue = meaning.expectsContinue;
    const { received } = exchange;
    received.statesLength = meaning.statesLength;
    received.headBytes = headEnd - start;
    received.headTextBytes = meaning.textBytes;
    received.fieldCount = meaning.fieldCount;
    if (received.method === 'CONNECT') presentConnect(exchange, '');
    if (meaning.upgrade !== '' && this.mayUpgradeToHttp2(exchange, meaning))
      return this.handOver(buffer, headEnd, end, exchange);
    this.begin(exchange, meaning);
    return headEnd;
  }

  private begin(exchange: Exchange, meaning: RequestMeaning): void {
    const { request } = exchange;
    const { application, settings } = this.context;
    this.exchange = exchange;
    this.state.enter('serving');
    this.state.afterResponse = meaning.keepAlive ? 'keep-alive' : 'close';
    this.timer.clear();
    exchange.received.upgrade = meaning.upgrade;
    if (meaning.bodyLength > settings.maxRequestBody) {
      this.body.dropAllInput();
      request.bodyLength = meaning.bodyLength;
      return application.refuse(exchange, 413, 'request entity is too large');
    }
    if (meaning.bodyLength !== 0) {
      request.body = exchange.received.body = this.body.begin(
        meaning.bodyLength === -1 ? new ChunkedDecoder() : new LengthDecoder(meaning.bodyLength),
      );
      request.bodyLength = meaning.bodyLength;
      exchange.progress.bodyReadAt = 0;
      if (!meaning.expectsContinue) this.timer.set(settings.http1.bodyTimeout);
    }
    application.start(exchange);
  }

  private mayUpgradeToHttp2(exchange: Exchange, meaning: RequestMeaning): boolean {
    return (
      this.context.settings.http1.upgradeToHttp2 &&
      this.context.scheme === 'http' &&
      meaning.bodyLength === 0 &&
      !this.state.draining &&
      listMembers(meaning.upgrade).includes('h2c') &&
      exchange.request.headers.getAll('http2-settings').length === 1
    );
  }

  private handOver(buffer: Buffer, start: number, end: number, request: Exchange | null): number {
    this.state.enter('closing');
    this.timer.dispose();
    this.writer.dispose();
    this.transport.resume();
    if (request?.progress.awaitsContinue === true) this.writeHead(`${statusLine(100)}\r\n`);
    if (request !== null) this.writeHead(`${statusLine(101)}Connection: upgrade\r\nUpgrade: h2c\r\n\r\n`);
    const settings = Buffer.from(request?.request.headers.get('http2-settings') ?? '', 'base64url');
    this.context.switchToHttp2(copyBytes(buffer, start, end), request === null ? null : { settings, request });
    return end;
  }

  /** `buffer` holds what has come of the head. */
  private refuseHead(error: HttpError, buffer: Buffer, start: number, end: number): void {
    this.context.application.count?.(`status-errors.${error.status}`);
    this.writeHead(formatRefusal(error, !beginsWith('HEAD ', buffer, start, end)));
    this.closeGently();
  }

  awaitRequest(): void {
    this.state.enter('waiting');
    this.timer.set(
      this.state.draining ? drainGrace(this.context, this.state.fresh) : this.context.settings.http1.requestTimeout,
    );
  }

  private onRequestOverdue(): void {
    const { goingAway } = this.context.settings.http1;
    // Timers run before sockets are read, so a busy worker may not have seen a request that came in time.
    if (this.state.phase !== 'overdue' && !(goingAway && this.state.draining && !this.state.fresh)) {
      this.state.enter('overdue');
      return this.timer.set(0);
    }
    // With `going-away`, a head that began just before the idle timeout gets the 599 too. Its client could not know
    // that the close was coming, and may safely send it again.
    const { buffer, start, end } = this.input;
    if (this.headBeganAt !== 0 && (this.state.fresh || !goingAway))
      this.refuseHead(new HttpError(408, 'request timeout'), buffer, start, end);
    else this.closeIdle();
  }

  updateReading(): void {
    const pause = this.body.decoder !== null ? this.body.paused : this.input.length - this.scanned > MAX_WAITING_INPUT;
    if (pause === this.state.inputPaused || this.state.closing) return;
    this.state.inputPaused = pause;
    if (pause) this.transport.pause();
    else this.transport.resume();
  }

  // Responses.

  send(exchange: Exchange, body: Body | null): void {
    const { response } = exchange;
    const unsized = body !== null && response.contentLength === -1;
    const chunked = unsized && exchange.can.streams;
    if (this.state.draining || response.closesConnection || (unsized && !chunked)) this.state.afterResponse = 'close';
    // A client that was not told to continue may send its body or not, so what comes next could be either.
    if (
      this.body.incoming !== null &&
      (exchange.progress.awaitsContinue || response.status === 408 || response.status === 413)
    )
      this.state.afterResponse = 'close';
    writeResponseHead(
      this.transport,
      exchange,
      this.context.settings,
      this.state.afterResponse,
      chunked,
      this.takeProbed(),
    );
    this.writer.start(exchange, body, chunked);
  }

  inform(status: number, fields: Fields): void {
    if (this.exchange?.can.informational === 'risky')
      this.writeHead(`${statusLine(status)}${formatFields(fields)}\r\n`);
  }

  upgrade(exchange: Exchange, outgoing: BodyStream): BodyStream | null {
    const isConnect = exchange.received.method === 'CONNECT';
    if ((exchange.received.upgrade === '' && !isConnect) || this.body.decoder !== null) return null;
    this.state.enter('tunnel');
    this.timer.clear();
    const incoming = this.body.begin(new LengthDecoder(Infinity));
    writeResponseHead(
      this.transport,
      exchange,
      this.context.settings,
      isConnect ? 'close' : 'upgrade',
      false,
      this.takeProbed(),
    );
    this.writer.start(exchange, outgoing, false);
    defer(this);
    return incoming;
  }

  push(): void {}

  streamInfo(): null {
    return null;
  }

  /**
   * Ends the response so that the client sees it fail. A close is enough for a body with a length or with chunks. Any
   * other body ends with a close anyway, so only a reset shows the failure.
   */
  abort(): void {
    const { exchange } = this;
    const { phase } = this.state;
    const selfDelimiting =
      exchange !== null && phase !== 'tunnel' && (exchange.response.contentLength !== -1 || exchange.can.streams);
    this.state.enter('closing');
    this.writer.release();
    this.abandonExchange(phase);
    outbox.flush();
    if (!selfDelimiting) return this.transport.destroy(true);
    this.closeGently();
  }

  onResponseFailed(error: Error): void {
    if (this.exchange !== null) this.context.application.fail(this.exchange, error);
  }

  onResponseProgress(): void {
    if (this.state.phase !== 'tunnel') this.halfClose?.allowSilence();
  }

  onResponseWritten(): void {
    if (this.state.phase === 'tunnel') {
      outbox.flush();
      return this.transport.end();
    }
    if (this.body.incoming === null || !isBodyStillRead(this.exchange as Exchange)) return this.conclude();
    this.state.enter('answered');
    if (this.body.paused) this.body.awaitReader();
  }

  /** Ends an exchange whose response is written. */
  conclude(): void {
    const exchange = this.exchange as Exchange;
    const unread = this.body.decoder !== null;
    this.finishExchange(exchange);
    if (this.state.afterResponse === 'keep-alive' && !(unread && this.state.draining)) {
      if (unread) this.body.skip();
      else this.awaitRequest();
      if (!this.state.parsing && (this.input.length > 0 || this.halfClose !== null)) defer(this);
    } else if (
      unread ||
      this.state.draining ||
      exchange.response.closesConnection ||
      this.input.length > 0 ||
      exchange.received.body !== null
    ) {
      this.closeGently();
    } else {
      this.close();
    }
  }

  private probePeer(exchange: Exchange): void {
    if (this.state.phase !== 'tunnel') this.halfClose?.probe(exchange);
  }

  private writeHead(head: string): void {
    outbox.writeOctets(this.transport, head.slice(this.takeProbed()));
  }

  private takeProbed(): number {
    return this.halfClose === null ? 0 : this.halfClose.takeProbed();
  }

  // Endings.

  private finishExchange(exchange: Exchange): void {
    const { incoming } = this.body;
    this.exchange = this.body.incoming = null;
    this.state.enter(this.body.decoder === null ? 'waiting' : 'skipping');
    this.context.application.finish(exchange);
    incoming?.abort(new Error('the request body was cut off'));
  }

  /** `phase` is the one that the connection was in before it began to close. */
  private abandonExchange(phase: Phase): void {
    if (this.exchange === null) return;
    this.exchange.progress.aborted = phase !== 'answered';
    this.finishExchange(this.exchange);
  }

  private close(): void {
    this.state.enter('closing');
    outbox.flush(this.transport);
    this.transport.close();
    if (this.transport.fd !== -1) this.writer.watchForStall();
  }

  private closeIdle(): void {
    if (this.body.decoder !== null) return this.closeGently();
    if (!this.context.settings.http1.goingAway) return this.close();
    this.writeHead(GOING_AWAY);
    this.closeGently();
  }

  closeGently(): void {
    this.state.enter('closing');
    this.writer.dispose();
    const { sendTimeout } = this.context.settings;
    linger(this.transport, sendTimeout, this.state.draining ? 0 : sendTimeout);
  }
}
