// Turns waiting responses into frames. Heads and small answers are written at once. Other DATA is written only when the
// transport could send it, so unsent bytes wait here, where the scheduler can still reorder them.
import { encodeResponseHead, responseHeadBound } from '../multiplex/response-head.js';
import { Scheduler } from '../multiplex/scheduler.js';
import type { QuicConnection } from '../quic/application.js';
import { type Deferred, defer } from '../system/turn.js';
import type { Http3Connection } from './connection.js';
import { DATA, MAX_FRAME_HEADER, dataSize, frameHeaderSize, writeFrameHeader } from './frames.js';
import { SectionWriter } from './section-writer.js';
import type { Stream } from './stream.js';

/** A body up to this size goes with its head, if no other is waiting. */
const SMALL_BODY = 4096;
/** Streams that share a level take turns of this many bytes. */
const TURN = 16 * 1024;
const NO_PSEUDO_HEADERS: readonly string[] = [];

export class Sender implements Deferred {
  readonly scheduler = new Scheduler<Stream>();
  readonly writer: SectionWriter;
  /** The streams that have a head or an ending to send. Only the first `listedCount` items are in use. */
  private readonly listed: (Stream | null)[] = [];
  private listedCount = 0;
  /** True while the list is being visited, or a visit is certain to come. */
  private due = false;

  constructor(
    private readonly connection: Http3Connection,
    private readonly quic: QuicConnection,
  ) {
    this.writer = new SectionWriter(connection.session.encoder);
  }

  /** Something about the stream has changed: it may have a head, data or an ending to send. */
  list(stream: Stream): void {
    if (stream.listed) return;
    stream.listed = true;
    this.listed[this.listedCount++] = stream;
    if (this.due) return;
    this.due = true;
    defer(this);
  }

  /** Tells the sender that the caller will call `pump`, so that it need not schedule one. */
  hold(): void {
    this.due = true;
  }

  runDeferred(): void {
    this.pump(false);
  }

  /** `pulled` says that the transport has asked for data, which it does once it has read all that has come. */
  pump(pulled: boolean): void {
    const { scheduler, quic } = this;
    const { session } = this.connection;
    this.due = true;
    try {
      for (;;) {
        if (this.listedCount > 0) this.visitListed();
        if (!pulled || scheduler.idle || quic.room <= 0) break;
        this.sendData(scheduler.next());
      }
      if (pulled) session.flush();
      if (!scheduler.idle || session.hasInstructions) quic.awaitRoom();
    } catch (error) {
      session.fail(error);
    } finally {
      this.due = false;
    }
  }

  private visitListed(): void {
    const { listed } = this;
    for (let i = 0; i < this.listedCount; i++) {
      const stream = listed[i];
      if (stream === null) continue;
      listed[i] = null;
      stream.listed = false;
      if (stream.closed || stream.answered || stream.exchange.progress.phase !== 'sending') continue;
      if (stream.headSent) this.advance(stream);
      else this.sendHead(stream);
    }
    this.listedCount = 0;
  }

  private advance(stream: Stream): void {
    if (stream.pending > 0 && stream.quic.window > 0) return this.scheduler.activate(stream);
    this.scheduler.deactivate(stream);
    if (stream.pending > 0) return;
    if (stream.failure !== null) {
      this.connection.context.application.fail(stream.exchange, stream.failure);
    } else if (stream.complete) {
      if (stream.trailers !== null) this.writer.write(stream.quic, NO_PSEUDO_HEADERS, stream.trailers, true);
      else stream.quic.write(this.writer.out, 0, 0, true);
      this.connection.onResponseWritten(stream);
    } else {
      stream.refill();
    }
  }

  private sendHead(stream: Stream): void {
    const { writer } = this;
    const { settings } = this.connection.context;
    const { exchange, pending, quic } = stream;
    const small = pending <= SMALL_BODY && this.scheduler.idle && this.quic.room > 0 && quic.window > pending;
    const size = small ? pending : 0;
    const last = stream.endsAfter(size);
    const start = writer.begin(quic, responseHeadBound(exchange, settings), MAX_FRAME_HEADER + size);
    const headEnd = writer.end(quic, encodeResponseHead(writer.encoder, writer.out, start, exchange, settings));
    stream.headSent = true;
    const end = size === 0 ? headEnd : frameData(stream, writer.out, headEnd, size);
    if (typeof end === 'number') writer.commit(quic, end, last);
    else writer.commit(quic, headEnd, false);
    this.afterFrame(stream, end, last);
  }

  private sendData(stream: Stream): void {
    const { quic } = stream;
    const { room } = this.quic;
    const takesTurns = stream.incremental && stream.after !== stream;
    const size = dataSize(quic, takesTurns ? Math.min(room, TURN) : room, stream.pending);
    const last = stream.endsAfter(size);
    const start = quic.reserve(MAX_FRAME_HEADER + size);
    const end = frameData(stream, quic.buffer, start, size);
    if (typeof end === 'number') quic.commit(end - start, last);
    else quic.commit(0, false);
    if (size >= SMALL_BODY) this.connection.session.guard.noteData();
    this.afterFrame(stream, end, last);
  }

  private afterFrame(stream: Stream, end: number | Error, last: boolean): void {
    if (typeof end !== 'number') this.connection.context.application.fail(stream.exchange, end);
    else if (last) this.connection.onResponseWritten(stream);
    else this.advance(stream);
  }
}

/** Returns the offset after the frame, or why the body's file could not be read. */
function frameData(stream: Stream, out: Buffer, offset: number, size: number): number | Error {
  const at = writeFrameHeader(out, offset, frameHeaderSize(size), DATA, size);
  try {
    stream.take(out, at, size);
    return at + size;
  } catch (error) {
    return error as Error;
  }
}
