// A request body arriving on one stream: its limits, its timeouts, and the back-pressure of the handler that reads it.
import { type BodySource, BodyStream } from '../http/body-stream.js';
import { isRefusal, sendContinue } from '../http/early-response.js';
import type { Application, EngineSettings } from '../http/engine.js';
import type { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import { HttpError } from '../http/status.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import { monotonic, now } from '../system/turn.js';

export interface UploadStream {
  readonly exchange: Exchange;
  /** The response is written, and the stream stays open because the client is still sending. */
  readonly answered: boolean;
  /** The request body, until it ends. */
  upload: object | null;
}

/** What an upload needs of its connection. */
export interface UploadHost<S> {
  readonly context: { readonly settings: EngineSettings; readonly application: Application };
  /** The longest wait between two pieces of a body, in milliseconds. */
  readonly bodyTimeout: number;
  /** When a piece of any request body last came, on the monotonic clock. */
  uploadedAt: number;
  /** Ends the exchange of an answered stream, whose client may still be sending. */
  leaveUnread(stream: S): void;
  /** The request is malformed, and is about to be told so. */
  noteMalformed(stream: S): void;
  /** The request is malformed, and it is too late to tell it so. */
  resetMalformed(stream: S): void;
}

/** Each protocol adds its own flow control. */
export abstract class RequestUpload<C extends UploadHost<S>, S extends UploadStream> implements BodySource, TimerOwner {
  readonly body: BodyStream = new BodyStream(this);
  received = 0;
  private readonly timer = new Timer(this);
  protected ended = false;
  /** The handler has yet to take what has come. */
  paused = false;

  /** The bytes of a CONNECT have no limit of size or time here. The tunnel has a timeout of its own. */
  protected readonly isTunnel: boolean;

  /** `declared` is the Content-Length, or -1. */
  constructor(
    protected readonly connection: C,
    protected readonly stream: S,
    private readonly declared: number,
  ) {
    this.isTunnel = stream.exchange.received.method === 'CONNECT';
    if (!stream.exchange.progress.awaitsContinue) this.awaitData();
  }

  /** What the Content-Length still allows. */
  get left(): number {
    return this.declared === -1 || this.isTunnel ? Infinity : this.declared - this.received;
  }

  /** A WebSocket lasts long and seldom sends much, so it must not keep the wide window from the uploads. */
  protected get isWebSocket(): boolean {
    return this.isTunnel && this.stream.exchange.received.upgrade !== '';
  }

  /** `buffer` is lent. */
  receive(buffer: Buffer, start: number, end: number): void {
    const { connection } = this;
    this.stream.exchange.received.bodyBytes = this.received += end - start;
    if (this.left < 0) return this.failMalformed(new HttpError(400, 'the body is longer than its content-length'));
    if (this.received > connection.context.settings.maxRequestBody && this.isLimited())
      return this.fail(new HttpError(413, 'request entity is too large'));
    if (end > start) {
      connection.uploadedAt = monotonic();
      this.awaitData();
    }
    this.paused = !this.body.writeLent(buffer, start, end) && !this.body.ended;
    if (this.paused) this.awaitReader();
    else this.returnCredit();
  }

  /** A handler may take its time, unless it has answered: nothing else would then end the exchange. */
  awaitReader(): void {
    if (!this.paused || this.ended) return;
    if (this.stream.answered) this.timer.set(this.connection.context.settings.sendTimeout);
    else this.timer.clear();
  }

  onEnd(trailers: Fields | null): void {
    if (this.ended) return;
    if (this.left > 0 && this.left < Infinity) {
      const error = new HttpError(400, 'the body is shorter than its content-length');
      // This is how curl stops an upload that has been refused.
      return this.isRefused() ? this.fail(error) : this.failMalformed(error);
    }
    this.dispose();
    if (!this.isTunnel) this.stream.exchange.progress.bodyReadAt = now();
    this.body.end(trailers);
  }

  resume(): void {
    sendContinue(this.stream.exchange);
    this.readOn();
  }

  /** The rest is read and dropped. */
  cancel(): void {
    if (this.stream.answered) this.connection.leaveUnread(this.stream);
    else if (this.paused) this.readOn();
  }

  /**
   * On a slow link, one upload may get nothing for long while the connection's others are arriving, so their progress
   * counts for it too.
   */
  onTimeout(): void {
    const { uploadedAt, bodyTimeout } = this.connection;
    const left = uploadedAt + bodyTimeout - monotonic();
    if (uploadedAt > 0 && left > 0 && !this.paused) this.timer.set(left);
    else if (this.stream.exchange.progress.bodyMayRest && !this.stream.answered) this.timer.set(bodyTimeout);
    else this.fail(new HttpError(408, 'request timeout'));
  }

  dispose(): void {
    this.ended = true;
    this.timer.dispose();
    this.stream.upload = null;
  }

  private isLimited(): boolean {
    return !this.isTunnel && !this.stream.exchange.progress.bodyIsEndless;
  }

  private readOn(): void {
    this.paused = false;
    this.awaitData();
    this.returnCredit();
  }

  private awaitData(): void {
    if (this.isTunnel) this.timer.clear();
    else if (!this.ended) this.timer.set(this.connection.bodyTimeout);
  }

  /** The handler has taken all that has come, so the client may send more. */
  protected abstract returnCredit(): void;

  /** The client has broken a rule of the protocol. It is told why if no response has begun, and the stream is reset. */
  failMalformed(error: HttpError): void {
    const { connection, stream } = this;
    if (stream.exchange.progress.phase === 'sending') return connection.resetMalformed(stream);
    connection.noteMalformed(stream);
    this.fail(error);
  }

  /** The error is the answer, unless one has begun. A success is then cut off, but a refusal still stands. */
  protected fail(error: HttpError): void {
    const { connection, stream } = this;
    this.dispose();
    if (!stream.answered && !this.isRefused())
      connection.context.application.refuse(stream.exchange, error.status, error.message);
    this.body.abort(error);
    if (stream.answered) connection.leaveUnread(stream);
  }

  protected isRefused(): boolean {
    const { phase } = this.stream.exchange.progress;
    const { status } = this.stream.exchange.response;
    return phase === 'sending' && isRefusal(status);
  }
}
