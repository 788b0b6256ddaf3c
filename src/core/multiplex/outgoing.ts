// The body of a response that waits on its stream to be framed.
import { type BodySink, BodyStream } from '../http/body-stream.js';
import { type Body, type FileBody, isBuffer } from '../http/body.js';
import type { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import { ChunkQueue } from './chunk-queue.js';

/** A streamed body may run this far ahead of the frames, in bytes and in chunks. */
const MAX_PENDING = 64 * 1024;
const MAX_CHUNKS = 32;

export abstract class Outgoing extends ChunkQueue implements BodySink {
  /** Set as soon as the stream is made. */
  exchange!: Exchange;
  /** Nothing comes after `pending`, except `trailers` or `failure`. */
  complete = false;
  trailers: Fields | null = null;
  failure: Error | null = null;
  /** What the client sends on the stream of a CONNECT. */
  tunnelInput: BodyStream | null = null;
  private file: FileBody | null = null;
  private source: BodyStream | null = null;
  private sourcePaused = false;

  /** There may be a head, data or an ending to send. */
  protected abstract changed(): void;

  /** Resets the stream, since the response has failed. */
  protected abstract resetNow(): void;

  /** Makes the stream of a CONNECT a tunnel. Its exchange then lasts until both directions have ended. */
  upgrade(exchange: Exchange, outgoing: BodyStream): BodyStream | null {
    if (this.tunnelInput === null) return null;
    exchange.received.body = this.tunnelInput;
    this.hold(outgoing);
    return this.tunnelInput;
  }

  /** Takes the body over. */
  protected hold(body: Body | null): void {
    this.changed();
    if (body instanceof BodyStream) {
      this.source = body;
      return body.read(this);
    }
    this.complete = true;
    if (body === null) return;
    if (isBuffer(body)) return this.addChunk(body);
    this.pending = body.length;
    this.file = body;
  }

  /** Whether the stream ends with the next `size` bytes of the body. */
  endsAfter(size: number): boolean {
    return this.pending === size && this.complete && this.trailers === null && this.failure === null;
  }

  /** With an error, the body was cut off, and what came before goes out first. */
  abort(error?: Error): void {
    if (error === undefined) return this.resetNow();
    this.failure = error;
    this.complete = true;
    this.changed();
  }

  write(chunk: Buffer): boolean {
    const { contentLength } = this.exchange.response;
    const { bytesSent } = this.exchange.progress;
    if (contentLength !== -1 && bytesSent + this.pending + chunk.length > contentLength) {
      this.source?.cancel();
      this.abort(new Error('the body is longer than its content-length'));
      return false;
    }
    this.addChunk(chunk);
    this.changed();
    this.sourcePaused = this.pending >= MAX_PENDING || this.backlog >= MAX_CHUNKS;
    return !this.sourcePaused;
  }

  end(trailers: Fields | null): void {
    const { contentLength } = this.exchange.response;
    const { bytesSent } = this.exchange.progress;
    if (bytesSent + this.pending < contentLength)
      return this.abort(new Error('the body is shorter than its content-length'));
    this.trailers = trailers !== null && !trailers.isEmpty() ? trailers : null;
    this.complete = true;
    this.changed();
  }

  /** Moves `size` pending bytes into `out`. Throws if a file has shrunk. */
  take(out: Buffer, offset: number, size: number): void {
    if (this.file !== null) this.file.read(out, offset, this.file.length - this.pending, size);
    this.moveChunks(out, offset, size);
    this.exchange.progress.bytesSent += size;
  }

  /** Asks the producer for more once everything at hand is framed. */
  refill(): void {
    if (!this.sourcePaused || this.pending > 0) return;
    this.sourcePaused = false;
    this.source?.resume();
  }

  /** Lets go of the response. The sender then finds nothing more to send. */
  release(): void {
    const { file, source } = this;
    this.file = this.source = null;
    this.dropChunks();
    this.complete = false;
    file?.close();
    source?.cancel();
  }
}
