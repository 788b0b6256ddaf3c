// A body that arrives over time: one producer, one consumer, back-pressure and cancellation.
// A chunk belongs to whoever receives it: the producer never changes or reuses it. Only `lend` is an exception.
import { copyBytes } from '../system/octets.js';
import type { Fields } from './fields.js';

export interface BodySink {
  /** Takes a chunk that is never empty. False asks for no more until the consumer calls `resume`. */
  write(chunk: Buffer): boolean;
  /** Like `write`, for a chunk that is valid only during the call. A sink that copies its chunks anyway can have it. */
  lend?(chunk: Buffer): boolean;
  end(trailers: Fields | null): void;
  /** The body was cut off. */
  abort(error: Error): void;
}

export interface BodySource {
  /** The consumer has taken everything and wants more. Also called when it first attaches. */
  resume(): void;
  /** The consumer has left, and further writes are dropped. Not called after `end` or `abort`. */
  cancel(): void;
}

const SMALL_CHUNK = 1024;
const SMALL_RUN = 64;
/** A larger chunk goes on in pieces, so that back-pressure holds within it. */
const LARGEST_CHUNK = 256 * 1024;
/** A smaller chunk is cheap to copy, since Node cuts it from a shared buffer. */
const SMALLEST_LENT = 4096;

export class BodyStream implements BodySink {
  /** The producer has finished, cleanly or not, or the consumer has cancelled. */
  ended = false;
  /** `read`, `attach` or `cancel` has been called. */
  claimed = false;
  /** A consumer has asked for data. */
  started = false;
  /** Bytes that wait for the consumer. */
  queued = 0;
  private sink: BodySink | null = null;
  private readonly queue: Buffer[] = [];
  private smallRun = 0;
  private paused = true;
  private flowing = false;
  private trailers: Fields | null = null;
  private error: Error | null = null;

  constructor(public source: BodySource | null = null) {}

  /** False asks the producer to wait for `source.resume`. What it writes meanwhile is queued. */
  write(chunk: Buffer): boolean {
    if (this.ended) return true;
    if (chunk.length === 0) return !this.paused;
    if (chunk.length > LARGEST_CHUNK) return this.writePieces(chunk);
    if (this.paused || this.sink === null || this.queue.length > 0) {
      this.enqueue(chunk);
      return false;
    }
    if (!this.sink.write(chunk)) this.paused = true;
    return !this.paused;
  }

  /** Like `write`, for part of a lent buffer. It is copied only if the consumer cannot be done with it at once. */
  writeLent(buffer: Buffer, start: number, end: number): boolean {
    const { sink } = this;
    if (this.ended) return true;
    if (
      end - start < SMALLEST_LENT ||
      end - start > LARGEST_CHUNK ||
      sink?.lend === undefined ||
      this.paused ||
      this.queue.length > 0
    )
      return this.write(copyBytes(buffer, start, end));
    if (!sink.lend(buffer.subarray(start, end))) this.paused = true;
    return !this.paused;
  }

  end(trailers: Fields | null = null): void {
    if (this.ended) return;
    this.ended = true;
    this.trailers = trailers;
    if (this.queue.length === 0 && this.started) this.settle();
  }

  /** What is already queued is delivered first. */
  abort(error: Error): void {
    if (this.ended) return;
    this.error = error;
    this.end();
  }

  /** Attaches the consumer, which may be called before this returns. */
  read(sink: BodySink): void {
    this.attach(sink);
    this.resume();
  }

  /** Attaches a consumer that may never want the body. Neither it nor the producer hears anything before `resume`. */
  attach(sink: BodySink): void {
    if (this.claimed) throw new Error('the body is already being read');
    this.claimed = true;
    this.sink = sink;
  }

  resume(): void {
    if (this.sink === null) return;
    this.started = true;
    this.paused = false;
    if (this.flowing) return;
    this.flowing = true;
    try {
      while (!this.paused && this.sink !== null && this.queue.length > 0) {
        const chunk = this.queue.shift() as Buffer;
        this.queued -= chunk.length;
        if (!this.sink.write(chunk)) this.paused = true;
      }
    } finally {
      this.flowing = false;
    }
    if (this.queue.length > 0) return;
    if (this.ended) this.settle();
    else if (!this.paused) this.source?.resume();
  }

  /** Gives up the rest. The sink hears nothing more. */
  cancel(): void {
    const producing = !this.ended;
    this.claimed = this.ended = true;
    this.sink = null;
    this.queue.length = this.queued = 0;
    if (producing) this.source?.cancel();
  }

  private writePieces(chunk: Buffer): boolean {
    let wanted = true;
    for (let at = 0; at < chunk.length; at += LARGEST_CHUNK)
      wanted = this.write(chunk.subarray(at, at + LARGEST_CHUNK));
    return wanted;
  }

  /** Runs of tiny chunks are joined, so that the memory held follows the bytes and not their number. */
  private enqueue(chunk: Buffer): void {
    const { queue } = this;
    queue.push(chunk);
    this.queued += chunk.length;
    this.smallRun = chunk.length < SMALL_CHUNK ? Math.min(this.smallRun + 1, queue.length) : 0;
    if (this.smallRun < SMALL_RUN) return;
    const joined = Buffer.concat(queue.splice(-SMALL_RUN));
    queue.push(joined);
    this.smallRun = joined.length < SMALL_CHUNK ? 1 : 0;
  }

  private settle(): void {
    const { sink } = this;
    if (sink === null) return;
    this.sink = null;
    if (this.error === null) sink.end(this.trailers);
    else sink.abort(this.error);
  }
}
