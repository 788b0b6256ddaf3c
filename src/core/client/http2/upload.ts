// The part of a request body that waits on its stream to be framed.
import type { BodySink, BodyStream } from '../../http/body-stream.js';
import type { Fields } from '../../http/fields.js';
import { ChunkQueue } from '../../multiplex/chunk-queue.js';
import { ClientError } from '../client-error.js';
import type { Session } from './session.js';
import type { ClientStream } from './stream.js';

/** A body may run this far ahead of the frames, in bytes and in chunks. */
const MAX_PENDING = 256 * 1024;
const MAX_CHUNKS = 64;

export class StreamUpload extends ChunkQueue implements BodySink {
  /** Nothing comes after `pending`, except `trailers`. */
  complete = false;
  trailers: Fields | null = null;
  /** The upload is in the sender's queue. */
  queued = false;
  /** The head asks for `100 Continue`. */
  expectsContinue = false;
  /** The producer, unless the owner calls `write` and `end` itself. */
  source: BodyStream | null = null;
  sent = 0;
  private sourcePaused = false;

  /** `length` is the Content-Length to send, or -1. */
  constructor(
    private readonly session: Session,
    readonly stream: ClientStream,
    readonly length: number,
  ) {
    super();
  }

  /** It has bytes or its end to send, and so waits for the server. */
  get waits(): boolean {
    return this.pending > 0 || this.complete;
  }

  write(chunk: Buffer): boolean {
    const wasEmpty = this.pending === 0;
    this.addChunk(chunk);
    if (this.length !== -1 && this.sent + this.pending > this.length) {
      this.abort(new Error('it is longer than its content-length'));
      return false;
    }
    this.offer(wasEmpty);
    // After the last byte only the end is left, which should share its frame.
    this.sourcePaused =
      (this.pending >= MAX_PENDING || this.backlog >= MAX_CHUNKS) && this.sent + this.pending !== this.length;
    return !this.sourcePaused;
  }

  end(trailers: Fields | null): void {
    if (this.sent + this.pending < this.length) return this.abort(new Error('it is shorter than its content-length'));
    this.complete = true;
    this.trailers = trailers;
    this.offer(this.pending === 0);
  }

  abort(error: Error): void {
    const { stream, session } = this;
    stream.onFailure(new ClientError('request-body', session.server, `the request body failed: ${error.message}`));
  }

  /** A connection that is blocked does not get to this upload, so its stream must be told here that a wait has begun. */
  private offer(isNewWait: boolean): void {
    this.session.sender.enqueue(this);
    if (isNewWait && this.queued) this.stream.onSendProgress();
  }

  /** Moves `size` pending bytes into `out`. */
  take(out: Buffer, offset: number, size: number): void {
    this.moveChunks(out, offset, size);
    this.sent += size;
  }

  /** Asks the producer for more, once everything at hand is framed. */
  refill(): void {
    if (!this.sourcePaused) return;
    this.sourcePaused = false;
    this.source?.resume();
  }
}
