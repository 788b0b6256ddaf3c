// The answer to one request, as a Ruby handler in either engine gives it: whole, streamed, or as a failure.
import { type BodySource, BodyStream } from '../../http/body-stream.js';
import type { Exchange } from '../../http/exchange.js';
import { Fields } from '../../http/fields.js';
import { reasonFor } from '../../http/status.js';
import { runHandlers } from '../../pipeline/dispatch.js';
import { logError } from '../../pipeline/log-error.js';
import { respond, respondError } from '../../pipeline/respond.js';
import { PASS, type RackHead, applyHead, respondWhole } from './rack-response.js';

export abstract class Reply implements BodySource {
  private stream: BodyStream | null = null;
  /** What is left of a Content-Length. */
  private remaining = Infinity;
  private paused = false;
  private draining = false;
  /** It has answered, or passed the request on. */
  private settled = false;

  constructor(readonly exchange: Exchange) {}

  respond(head: RackHead, body: Buffer): void {
    if (!this.settle()) return;
    if (head.status !== PASS) return respondWhole(this.exchange, head, body);
    applyHead(this.exchange, head);
    runHandlers(this.exchange);
  }

  /** `length` is the body's, or -1. */
  beginStream(head: RackHead, length: number): void {
    const known = [head.length, length].filter((each) => each !== -1);
    this.remaining = Math.min(...known);
    this.respondWith(head, (this.stream = new BodyStream(this)), known.length === 0 ? -1 : this.remaining);
  }

  respondWith(head: RackHead, body: BodyStream, length: number): void {
    if (!this.settle()) return body.cancel();
    applyHead(this.exchange, head);
    this.exchange.response.contentLength = length;
    respond(this.exchange, body);
  }

  write(chunk: Buffer): void {
    const wanted = chunk.length > this.remaining ? chunk.subarray(0, this.remaining) : chunk;
    this.remaining -= wanted.length;
    if (this.stream?.write(wanted) === false) this.paused = true;
    if (wanted === chunk || this.stream?.ended) return;
    this.end();
    this.cancel();
  }

  /** The handler waits until the client has taken what it wrote. */
  drain(): void {
    this.draining = true;
    if (!this.paused) this.resume();
  }

  end(): void {
    this.stream?.end();
  }

  /** An error status, or a body that is cut short if the response has begun. */
  fail(status: number, message: string): void {
    logError(this.exchange, 'ruby', message);
    if (this.stream !== null) return this.stream.abort(new Error('the Ruby handler failed'));
    const headers = new Fields();
    if (status === 503) headers.addChecked('retry-after', '1');
    if (this.settle()) respondError(this.exchange, status, reasonFor(status), headers);
  }

  resume(): void {
    this.paused = false;
    if (!this.draining) return;
    this.draining = false;
    this.onDrained();
  }

  cancel(): void {
    this.onCancelled();
    this.resume();
  }

  /** Ends the wait that `drain` began. */
  protected abstract onDrained(): void;

  /** Nobody wants the rest of the body. */
  protected abstract onCancelled(): void;

  /** True the first time, if the exchange still wants an answer. */
  private settle(): boolean {
    const first = !this.settled;
    this.settled = true;
    return first && this.exchange.progress.phase === 'open';
  }
}
