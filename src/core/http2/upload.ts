// A request body arriving on one stream.
import { type BodySource, BodyStream } from '../http/body-stream.js';
import type { Fields } from '../http/fields.js';
import { copyBytes } from '../http/octets.js';
import { HttpError } from '../http/status.js';
import { Timer, type TimerOwner } from '../net/timer.js';
import { monotonic, now } from '../net/turn.js';
import type { Http2Connection } from './connection.js';
import { FLOW_CONTROL_ERROR, PROTOCOL_ERROR } from './errors.js';
import { DEFAULT_WINDOW } from './frames.js';
import { ReceiveWindow } from './receive-window.js';
import type { Stream } from './stream.js';

export class Upload implements BodySource, TimerOwner {
  readonly body: BodyStream = new BodyStream(this);
  readonly window = new ReceiveWindow(DEFAULT_WINDOW);
  received = 0;
  private readonly timer = new Timer(this);
  private wide = false;
  private ended = false;

  /** `declared` is the Content-Length, or -1. */
  constructor(private readonly connection: Http2Connection, private readonly stream: Stream, private readonly declared: number) {
    this.awaitData();
  }

  /** `size` is what flow control counts. */
  onData(size: number, buffer: Buffer, start: number, end: number): void {
    const { connection, stream } = this;
    this.received += end - start;
    if (!this.window.take(size)) return connection.onStreamError(stream.id, FLOW_CONTROL_ERROR);
    if (this.declared !== -1 && this.received > this.declared) return connection.onStreamError(stream.id, PROTOCOL_ERROR);
    if (this.received > connection.context.settings.maxRequestBody) return this.fail(new HttpError(413, 'request entity is too large'));
    if (end > start) {
      connection.uploadedAt = monotonic();
      this.awaitData();
    }
    if (this.body.write(copyBytes(buffer, start, end))) this.returnCredit();
    else this.timer.clear();
  }

  onEnd(trailers: Fields | null): void {
    if (this.ended) return;
    if (this.declared !== -1 && this.received !== this.declared) return this.connection.onStreamError(this.stream.id, PROTOCOL_ERROR);
    this.dispose();
    this.stream.exchange.bodyReadAt = now();
    this.body.end(trailers);
  }

  resume(): void {
    this.awaitData();
    this.returnCredit();
  }

  /** The rest is read and dropped. */
  cancel(): void {
    this.resume();
  }

  /** On a thin link, one upload may wait long for its turn among the others. */
  onTimeout(): void {
    const { uploadedAt, context } = this.connection;
    const left = uploadedAt + context.settings.http2.idleTimeout - monotonic();
    if (uploadedAt > 0 && left > 0) this.timer.set(left);
    else this.fail(new HttpError(408, 'request timeout'));
  }

  dispose(): void {
    if (this.wide) this.connection.wideStreams--;
    this.wide = false;
    this.ended = true;
    this.timer.dispose();
    this.stream.upload = null;
  }

  private awaitData(): void {
    if (!this.ended) this.timer.set(this.connection.context.settings.http2.idleTimeout);
  }

  /** Only a few streams at a time get the wide window, which bounds what a connection can make us hold. */
  private returnCredit(): void {
    const { connection } = this;
    const { inputWindow, wideStreams } = connection.context.settings.http2;
    if (this.ended || this.received === 0) return;
    if (!this.wide && connection.wideStreams < wideStreams) {
      connection.wideStreams++;
      this.wide = true;
      this.window.size = inputWindow;
    }
    const increment = this.stream.remoteEnded ? 0 : this.window.refill();
    if (increment > 0) connection.writer.windowUpdate(this.stream.id, increment);
  }

  private fail(error: HttpError): void {
    this.dispose();
    this.connection.context.application.refuse(this.stream.exchange, error.status, error.message);
    this.body.abort(error);
  }
}
