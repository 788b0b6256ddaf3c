// One stream's state, and the response that waits on it to be framed.
import { type BodySink, BodyStream } from '../http/body-stream.js';
import { type Body, type FileBody, isBuffer } from '../http/body.js';
import type { Exchange, Responder, StreamInfo } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import type { Http2Connection } from './connection.js';
import { INTERNAL_ERROR } from './errors.js';
import { DEFAULT_PRIORITY, type Priority } from './frames.js';
import type { Schedulable } from './scheduler.js';
import type { Upload } from './upload.js';

/** A streamed body may run this far ahead of the frames, in bytes and in chunks. */
const MAX_PENDING = 64 * 1024;
const MAX_CHUNKS = 32;

export class Stream implements Responder, BodySink, StreamInfo, Schedulable {
  /** Set as soon as the stream is made. */
  exchange!: Exchange;
  priority: Priority = DEFAULT_PRIORITY;
  /** The request body, until it ends. */
  upload: Upload | null = null;
  /** The client has sent END_STREAM. */
  remoteEnded = true;
  closed = false;
  scheduled = false;
  nextScheduled: this | null = null;
  /** It is on the sender's list of streams with a head or an ending to send. */
  listed = false;
  headSent = false;
  /** Body bytes at hand and not yet framed. */
  pending = 0;
  /** Nothing comes after `pending`, except `trailers` or `failure`. */
  complete = false;
  trailers: Fields | null = null;
  failure: Error | null = null;
  /** `bytesSent` when the stream was last seen with a closed window, and for how long it has been so. */
  stalledAt = -1;
  stalledFor = 0;
  private chunk: Buffer | null = null;
  private chunkOffset = 0;
  private laterChunks: Buffer[] | null = null;
  private file: FileBody | null = null;
  private source: BodyStream | null = null;
  private sourcePaused = false;

  constructor(private readonly connection: Http2Connection, readonly id: number, public sendWindow: number) {}

  get pushed(): boolean {
    return this.id % 2 === 0;
  }

  send(_exchange: Exchange, body: Body | null): void {
    this.connection.sender.list(this);
    if (body instanceof BodyStream) {
      this.source = body;
      return body.read(this);
    }
    this.complete = true;
    if (body === null) return;
    this.pending = body.length;
    if (isBuffer(body)) this.chunk = body;
    else this.file = body;
  }

  inform(status: number, fields: Fields): void {
    if (!this.pushed) this.connection.writer.fieldBlock(this.id, 0, [':status', String(status)], fields);
  }

  upgrade(): null {
    return null;
  }

  push(target: string, headers: Fields): boolean {
    return this.connection.push(this, target, headers);
  }

  streamInfo(): StreamInfo {
    return this;
  }

  /** With an error, the body was cut off, and what came before goes out first. */
  abort(error?: Error): void {
    if (error === undefined) return this.connection.resetStream(this, INTERNAL_ERROR);
    this.failure = error;
    this.complete = true;
    this.connection.sender.list(this);
  }

  write(chunk: Buffer): boolean {
    const { contentLength, bytesSent } = this.exchange;
    if (contentLength !== -1 && bytesSent + this.pending + chunk.length > contentLength) {
      this.source?.cancel();
      this.abort(new Error('the body is longer than its content-length'));
      return false;
    }
    if (this.chunk === null) this.chunk = chunk;
    else (this.laterChunks ??= []).push(chunk);
    this.pending += chunk.length;
    this.connection.sender.list(this);
    this.sourcePaused = this.pending >= MAX_PENDING || (this.laterChunks?.length ?? 0) >= MAX_CHUNKS;
    return !this.sourcePaused;
  }

  end(trailers: Fields | null): void {
    const { contentLength, bytesSent } = this.exchange;
    if (bytesSent + this.pending < contentLength) return this.abort(new Error('the body is shorter than its content-length'));
    this.trailers = trailers !== null && trailers.items.length > 0 ? trailers : null;
    this.complete = true;
    this.connection.sender.list(this);
  }

  /** Moves `size` pending bytes into `out`. Throws if a file has shrunk. */
  take(out: Buffer, offset: number, size: number): void {
    if (this.file !== null) this.file.read(out, offset, this.file.length - this.pending, size);
    for (let at = offset; this.chunk !== null && at < offset + size; ) {
      const { chunk, chunkOffset } = this;
      const count = Math.min(chunk.length - chunkOffset, offset + size - at);
      out.set(count === chunk.length ? chunk : chunk.subarray(chunkOffset, chunkOffset + count), at);
      at += count;
      this.chunkOffset += count;
      if (this.chunkOffset < chunk.length) break;
      this.chunk = this.laterChunks?.shift() ?? null;
      this.chunkOffset = 0;
    }
    this.pending -= size;
    this.exchange.bytesSent += size;
  }

  /** Asks the producer for more once everything at hand is framed. */
  refill(): void {
    if (!this.sourcePaused || this.pending > 0) return;
    this.sourcePaused = false;
    this.source?.resume();
  }

  release(): void {
    const { file, source } = this;
    this.chunk = this.laterChunks = this.file = this.source = null;
    this.pending = 0;
    file?.close();
    source?.cancel();
  }
}
