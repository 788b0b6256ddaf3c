// Reads the body of an HTTP/1 connection's present request, or the input of its tunnel, at the pace that the handler
// takes it.
import { type BodySource, BodyStream } from '../http/body-stream.js';
import { isRefusal, sendContinue } from '../http/early-response.js';
import type { EngineSettings } from '../http/engine.js';
import type { Fields } from '../http/fields.js';
import { HttpError } from '../http/status.js';
import { Timer } from '../system/timer.js';
import { now } from '../system/turn.js';
import { type BodyDecoder, LengthDecoder, type PayloadSink } from './body-decoder.js';
import { ConnectionState } from './connection-state.js';
import type { Http1Connection } from './connection.js';

/** Takes all further input. It never changes, so connections share it. */
const ENDLESS = new LengthDecoder(Infinity);

export class RequestBodyReader implements BodySource, PayloadSink {
  /**
   * Both are set while a request body, or a tunnel's input, is being read. With the decoder alone, input is dropped.
   */
  decoder: BodyDecoder | null = null;
  incoming: BodyStream | null = null;
  private received = 0;
  paused = false;

  /** `state` and `timer` are the connection's. */
  constructor(
    private readonly connection: Http1Connection,
    private readonly state: ConnectionState,
    private readonly timer: Timer,
    private readonly settings: EngineSettings,
  ) {}

  begin(decoder: BodyDecoder): BodyStream {
    this.decoder = decoder;
    this.received = 0;
    this.paused = false;
    return (this.incoming = new BodyStream(this));
  }

  read(decoder: BodyDecoder, buffer: Buffer, start: number, end: number): number {
    let at: number;
    try {
      at = decoder.decode(buffer, start, end, this);
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      this.fail(error);
      return end;
    }
    if (decoder.done) this.end(decoder.trailers);
    return at;
  }

  /** Only payload moves the deadline, so chunk extensions alone cannot hold a connection. */
  onPayload(buffer: Buffer, start: number, end: number): void {
    const { incoming, settings } = this;
    if (this.state.closing || this.decoder === ENDLESS) return;
    if (this.state.phase !== 'tunnel') {
      this.received += end - start;
      const { exchange } = this.connection;
      if (exchange !== null) exchange.received.bodyBytes = this.received;
      if (this.received > settings.maxRequestBody && exchange?.progress.bodyIsEndless !== true)
        throw new HttpError(413, 'request entity is too large');
      this.timer.set(settings.http1.bodyTimeout);
    }
    if (incoming === null) return;
    this.paused = !incoming.writeLent(buffer, start, end) && !incoming.ended;
    if (this.paused) this.awaitReader();
  }

  /** Nothing has come for too long, or a handler that has answered has taken nothing. */
  onTimeout(): void {
    const mayRest = this.state.phase !== 'answered' && this.connection.exchange?.progress.bodyMayRest === true;
    if (mayRest) this.timer.set(this.settings.http1.bodyTimeout);
    else this.fail(new HttpError(408, 'request timeout'));
  }

  /** A handler may take its time, unless it has answered: nothing else would then end the exchange. */
  awaitReader(): void {
    if (this.state.phase === 'answered') this.timer.set(this.settings.sendTimeout);
    else this.timer.clear();
  }

  resume(): void {
    const { exchange } = this.connection;
    if (exchange !== null && exchange.progress.awaitsContinue) sendContinue(exchange);
    else if (!this.paused) return;
    this.readOn();
  }

  /** The rest is read and dropped. */
  cancel(): void {
    if (this.paused) this.readOn();
    if (this.state.phase === 'answered') this.connection.conclude();
  }

  private readOn(): void {
    this.paused = false;
    if (this.state.phase !== 'tunnel' && !this.state.closing && this.incoming !== null)
      this.timer.set(this.settings.http1.bodyTimeout);
    this.connection.updateReading();
  }

  end(trailers: Fields | null): void {
    const { incoming } = this;
    const { exchange } = this.connection;
    if (this.state.closing) return;
    this.incoming = this.decoder = null;
    if (exchange === null) return this.connection.awaitRequest();
    this.timer.clear();
    if (this.state.phase !== 'tunnel') exchange.progress.bodyReadAt = now();
    incoming?.end(trailers);
    if (this.state.phase === 'answered') this.connection.conclude();
  }

  /** The error is the answer, unless one has begun. A success is then cut off, but a refusal still stands. */
  fail(error: HttpError): void {
    const { incoming } = this;
    const { exchange } = this.connection;
    if (this.state.closing) return;
    if (incoming === null || exchange === null) return this.connection.closeGently();
    this.dropAllInput();
    const stands =
      this.state.phase === 'answered' || (exchange.progress.phase === 'sending' && isRefusal(exchange.response.status));
    if (!stands) this.connection.context.application.refuse(exchange, error.status, error.message);
    incoming.abort(error);
    if (this.state.phase === 'answered') this.connection.conclude();
  }

  /**
   * No request can follow. Reading goes on, because a client that cannot finish writing may never read the response.
   */
  dropAllInput(): void {
    this.state.afterResponse = 'close';
    this.incoming = null;
    this.decoder = ENDLESS;
    this.timer.clear();
    this.readOn();
  }

  skip(): void {
    this.timer.set(this.settings.http1.bodyTimeout);
    this.readOn();
  }
}
