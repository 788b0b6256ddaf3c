// One request on the client's side: the body that waits to be sent, and the response as it arrives.
import { Fields } from '../../http/fields.js';
import { HttpError, allowsContent } from '../../http/status.js';
import { ChunkQueue } from '../../multiplex/chunk-queue.js';
import type { FieldBlock } from '../../multiplex/field-block.js';
import { interpretTrailers } from '../../multiplex/request.js';
import { type ResponseHead, readResponseHead } from '../../multiplex/response.js';
import { IDLE_STREAM_SINK, type QuicStream, type StreamSink } from '../../quic/application.js';
import { MESSAGE_ERROR, REQUEST_CANCELLED, REQUEST_REJECTED } from '../errors.js';
import { DATA, MAX_FRAME_HEADER, dataSize, frameHeaderSize, writeFrameHeader } from '../frames.js';
import { MessageReader, type MessageSink } from '../message-reader.js';
import type { Http3Client } from './connection.js';

export interface Failure {
  /** With `going-away` the server has said that it did not run the request, so it may be sent again. */
  readonly cause: 'going-away' | 'reset' | 'closed' | 'malformed';
  /** The error code of HTTP/3, or of QUIC. */
  readonly code: number;
  readonly message: string;
}

/** Exactly one of `onEnd` and `onFailure` is called, unless the request is cancelled. */
export interface ResponseSink {
  /** Hears of interim heads too. Without it, the fields are checked but not collected. */
  onHead?(head: ResponseHead, fields: Fields): void;
  /** `buffer` is lent. False asks for no more credit to be given until the stream's `resume`. */
  onBody?(buffer: Buffer, start: number, end: number): boolean;
  /** All that was written has been sent. */
  onDrain?(): void;
  onEnd(stream: ClientStream): void;
  onFailure(failure: Failure): void;
}

export class ClientStream extends ChunkQueue implements StreamSink, MessageSink, ResponseHead {
  readonly id: number;
  /** It is 0 until a head has come. */
  status = 0;
  contentLength = -1;
  /** The bytes of the response's body so far. */
  received = 0;
  trailers: Fields | null = null;
  holdsBody = false;
  nextInTable: ClientStream | null = null;
  private readonly reader: MessageReader;
  private responseEnded = false;
  /** `end` has been called, with these trailers. */
  private ending: { trailers: Fields | null } | null = null;

  constructor(
    private readonly client: Http3Client,
    private readonly quic: QuicStream,
    private readonly method: string,
    private requestEnded: boolean,
    private readonly sink: ResponseSink,
  ) {
    super();
    this.id = quic.id;
    this.reader = new MessageReader(client.session, quic, this);
  }

  /** Queues a piece of the request's body, which must not change afterwards. The sink's `onDrain` follows. */
  write(chunk: Buffer): void {
    if (this.requestEnded) return;
    if (chunk.length > 0) this.addChunk(chunk);
    this.client.awaitRoom(this);
  }

  end(trailers: Fields | null): void {
    if (this.requestEnded) return;
    this.ending = { trailers };
    this.client.awaitRoom(this);
  }

  resume(): void {
    this.holdsBody = false;
    this.reader.returnCredit();
  }

  /** Gives the request up. The sink hears no more. */
  cancel(code: number = REQUEST_CANCELLED): void {
    this.responseEnded = true;
    this.reader.stop(code);
    this.quic.reset(code);
    this.endRequest();
  }

  fail(failure: Failure, code: number): void {
    const { responseEnded } = this;
    this.cancel(code);
    if (!responseEnded) this.sink.onFailure(failure);
  }

  /** Sends one frame, when the connection has room. */
  sendData(): void {
    const { quic, ending } = this;
    if (this.requestEnded || (this.pending > 0 && quic.window <= 0)) return;
    const size = dataSize(quic, this.client.quic.room, this.pending);
    const last = size === this.pending && ending !== null;
    const start = quic.reserve(MAX_FRAME_HEADER + size);
    const at = size === 0 ? start : writeFrameHeader(quic.buffer, start, frameHeaderSize(size), DATA, size);
    this.moveChunks(quic.buffer, at, size);
    quic.commit(at + size - start, last && ending.trailers === null);
    if (last && ending.trailers !== null) this.client.writer.write(quic, [], ending.trailers, true);
    if (last) this.endRequest();
    else if (this.pending > 0) this.client.awaitRoom(this);
    else this.sink.onDrain?.();
  }

  // What the transport says.

  onData(buffer: Buffer, start: number, end: number, last: boolean): void {
    const { session } = this.client;
    try {
      this.reader.read(buffer, start, end, last);
    } catch (error) {
      session.fail(error);
    }
  }

  onReset(code: number): void {
    const cause = code === REQUEST_REJECTED && this.status === 0 ? 'going-away' : 'reset';
    this.reader.onReset();
    this.fail({ cause, code, message: `the stream was reset with code 0x${code.toString(16)}` }, REQUEST_CANCELLED);
  }

  /** The response stands, although the server wants no more of the request (RFC 9114 section 4.1). */
  onStopSending(): void {
    this.endRequest();
  }

  onWindow(): void {
    if (this.pending > 0) this.client.awaitRoom(this);
  }

  onClose(): void {}

  // What the response's frames say.

  onHead(block: FieldBlock): boolean {
    const fields = this.sink.onHead === undefined ? null : new Fields();
    const fault = readResponseHead(block, this, fields);
    if (fault !== '') this.refuse(fault);
    else if (fields !== null) this.sink.onHead?.(this, fields);
    if (this.status >= 200) return true;
    this.client.session.guard.spend(1, 'interim responses');
    return false;
  }

  onBody(buffer: Buffer, start: number, end: number): void {
    this.received += end - start;
    const expected = this.expectedLength();
    if (expected !== -1 && this.received > expected) this.refuse('the body is longer than it may be');
    else if (this.sink.onBody?.(buffer, start, end) === false) this.holdsBody = true;
  }

  onTrailers(block: FieldBlock): void {
    const trailers = interpretTrailers(block);
    if (trailers instanceof HttpError) this.refuse(trailers.message);
    else this.trailers = trailers;
  }

  onEnd(): void {
    if (this.status < 200) return this.refuse('it has no head');
    if (this.received < this.expectedLength()) return this.refuse('the body is shorter than its content-length');
    this.responseEnded = true;
    if (this.requestEnded) this.close();
    this.client.session.guard.noteResponse();
    this.sink.onEnd(this);
  }

  onOversized(): void {
    this.refuse('a field section is too large');
  }

  /** It is -1 if any length will do. */
  private expectedLength(): number {
    return this.method === 'HEAD' || !allowsContent(this.status) ? 0 : this.contentLength;
  }

  private refuse(fault: string): void {
    this.fail({ cause: 'malformed', code: MESSAGE_ERROR, message: `a malformed response: ${fault}` }, MESSAGE_ERROR);
  }

  private endRequest(): void {
    this.requestEnded = true;
    this.dropChunks();
    if (this.responseEnded) this.close();
  }

  private close(): void {
    this.quic.sink = IDLE_STREAM_SINK;
    this.client.onStreamClosed(this);
  }
}
