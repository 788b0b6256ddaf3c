// Writes one response at a time to a transport, at the pace that the client takes it.
import { type BodySink, BodyStream } from '../http/body-stream.js';
import { type Body, type FileBody, isBuffer, toStream } from '../http/body.js';
import type { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import { OUTBOX_SIZE, outbox } from '../net/outbox.js';
import { StallWatch } from '../net/stall.js';
import type { Transport } from '../net/transport.js';
import { chunkPrefix, lastChunk } from './chunked.js';

export interface WriterOwner {
  onResponseWritten(): void;
  /** The body cannot be finished. */
  onResponseFailed(error: Error): void;
  /** A streamed body has moved on. */
  onResponseProgress(): void;
}

/** Below this, reading a file into the outbox beats a second system call. */
const SENDFILE_MINIMUM = 16 * 1024;
const PIECE = OUTBOX_SIZE / 2;
/** The bytes that one response may send before it lets other connections be served. */
const FAIR_SHARE = 2 * 1024 * 1024;

export class ResponseWriter implements BodySink {
  private stall: StallWatch | null = null;
  private exchange: Exchange | null = null;
  private file: FileBody | null = null;
  private stream: BodyStream | null = null;
  private chunked = false;
  private budget = 0;

  constructor(
    private readonly transport: Transport,
    private readonly owner: WriterOwner,
    private readonly sendTimeout: number,
  ) {}

  /** True while we wait for the client to take more, as opposed to waiting for the body's producer. */
  get blocked(): boolean {
    return this.stall?.running === true;
  }

  /** Starts sending the body. The caller has already put the head in the outbox. */
  start(exchange: Exchange, body: Body | null, chunked: boolean): void {
    if (body === null) return this.owner.onResponseWritten();
    if (isBuffer(body) && body.length <= PIECE) {
      outbox.write(this.transport, body);
      exchange.progress.bytesSent = body.length;
      return this.owner.onResponseWritten();
    }
    this.exchange = exchange;
    this.chunked = chunked;
    this.budget = FAIR_SHARE;
    if (isBuffer(body) || body instanceof BodyStream) {
      this.stream = toStream(body);
      this.stream.read(this);
    } else {
      this.file = body;
      this.pumpFile(exchange, body);
    }
  }

  onDrain(): void {
    this.stall?.stop();
    this.budget = FAIR_SHARE;
    if (this.file !== null) this.pumpFile(this.exchange as Exchange, this.file);
    else this.stream?.resume();
  }

  /** Starts the timeout for a client that takes nothing of what we send. `onDrain` stops it. */
  watchForStall(): void {
    (this.stall ??= new StallWatch(this.transport, this.sendTimeout)).start();
  }

  /** Lets go of the body, sent or not. */
  release(): void {
    const { file, stream } = this;
    this.exchange = this.file = this.stream = null;
    file?.close();
    stream?.cancel();
  }

  dispose(): void {
    this.stall?.dispose();
    this.release();
  }

  write(chunk: Buffer): boolean {
    const { transport } = this;
    const exchange = this.exchange as Exchange;
    if (
      exchange.response.contentLength !== -1 &&
      exchange.progress.bytesSent + chunk.length > exchange.response.contentLength
    ) {
      this.abort(new Error('the body is longer than its content-length'));
      return false;
    }
    if (this.chunked) outbox.writeOctets(transport, chunkPrefix(chunk.length));
    outbox.write(transport, chunk);
    if (this.chunked) outbox.writeOctets(transport, '\r\n');
    exchange.progress.bytesSent += chunk.length;
    this.owner.onResponseProgress();
    return this.mayContinue(chunk.length);
  }

  /** The outbox copies what it is given. */
  lend(chunk: Buffer): boolean {
    return this.write(chunk);
  }

  end(trailers: Fields | null): void {
    const exchange = this.exchange as Exchange;
    if (exchange.progress.bytesSent < exchange.response.contentLength)
      return this.abort(new Error('the body is shorter than its content-length'));
    if (this.chunked) outbox.writeOctets(this.transport, lastChunk(trailers));
    this.release();
    this.owner.onResponseWritten();
  }

  abort(error: Error): void {
    this.release();
    this.owner.onResponseFailed(error);
  }

  private pumpFile(exchange: Exchange, file: FileBody): void {
    const { progress } = exchange;
    try {
      while (progress.bytesSent < file.length) {
        const sent = this.sendPiece(file, progress.bytesSent);
        progress.bytesSent += sent;
        if (progress.bytesSent < file.length && !this.mayContinue(sent)) return;
      }
    } catch (error) {
      return this.abort(error as Error);
    }
    this.end(null);
  }

  private sendPiece(file: FileBody, position: number): number {
    const { transport } = this;
    const left = file.length - position;
    if (transport.sendFile === undefined || file.length < SENDFILE_MINIMUM) {
      const size = Math.min(left, PIECE);
      file.read(outbox.buffer, outbox.reserve(transport, size), position, size);
      outbox.length += size;
      return size;
    }
    outbox.flush(transport);
    const wanted = Math.min(left, FAIR_SHARE);
    const sent = transport.buffered > 0 ? 0 : transport.sendFile(file.fd, file.offset + position, wanted);
    if (sent === -1) throw new Error('the file shrank while it was being sent');
    if (sent < wanted) this.budget = 0;
    return sent;
  }

  private mayContinue(spent: number): boolean {
    this.budget -= spent;
    if (this.transport.buffered === 0) {
      if (this.budget > 0) return true;
      this.transport.awaitDrain();
    }
    this.watchForStall();
    return false;
  }
}
