// Frames one request body onto a transport, at the pace that the server takes it.
import type { BodySink, BodyStream } from '../http/body-stream.js';
import type { Fields } from '../http/fields.js';
import { chunkPrefix, lastChunk } from '../http1/chunked.js';
import { outbox } from '../net/outbox.js';
import type { Transport } from '../net/transport.js';
import { currentTurn } from '../system/turn.js';

export interface BodyWriterOwner {
  /** `sent` is the payload so far. */
  onUploadProgress(sent: number): void;
  /** `blocked` has changed. */
  onUploadPace(): void;
  onUploaded(): void;
  onUploadFailed(error: Error): void;
}

/** The bytes that one body may send before it lets other connections be served. */
const FAIR_SHARE = 2 * 1024 * 1024;

export class BodyWriter implements BodySink {
  /** True while we wait for the server to take more, as opposed to waiting for the body's producer. */
  blocked = false;
  private sent = 0;
  private turn = 0;
  private turnBeganAt = 0;

  /** With a `length` of -1 the body is chunked. */
  constructor(
    private readonly transport: Transport,
    private readonly body: BodyStream,
    private readonly length: number,
    private readonly owner: BodyWriterOwner,
  ) {}

  get started(): boolean {
    return this.body.claimed;
  }

  start(): void {
    this.body.read(this);
  }

  stop(): void {
    this.body.cancel();
  }

  onDrain(): void {
    this.blocked = false;
    this.turnBeganAt = this.sent;
    this.body.resume();
  }

  write(chunk: Buffer): boolean {
    const { transport } = this;
    const chunked = this.length === -1;
    if (!chunked && this.sent + chunk.length > this.length) {
      this.abort(new Error('it is longer than its content-length'));
      return false;
    }
    if (this.turn !== currentTurn()) {
      this.turn = currentTurn();
      this.turnBeganAt = this.sent;
    }
    if (chunked) outbox.writeOctets(transport, chunkPrefix(chunk.length));
    outbox.write(transport, chunk);
    if (chunked) outbox.writeOctets(transport, '\r\n');
    this.sent += chunk.length;
    this.owner.onUploadProgress(this.sent);
    // After the last byte only the end is left, and a response to it must find the request complete.
    if (this.sent === this.length) return true;
    if (transport.buffered === 0) {
      if (this.sent - this.turnBeganAt < FAIR_SHARE) return true;
      transport.awaitDrain();
    }
    this.blocked = true;
    this.owner.onUploadPace();
    return false;
  }

  /** The outbox copies what it is given. */
  lend(chunk: Buffer): boolean {
    return this.write(chunk);
  }

  end(trailers: Fields | null): void {
    if (this.sent < this.length) return this.abort(new Error('it is shorter than its content-length'));
    if (this.length === -1) outbox.writeOctets(this.transport, lastChunk(trailers));
    this.owner.onUploaded();
  }

  abort(error: Error): void {
    this.owner.onUploadFailed(error);
  }
}
