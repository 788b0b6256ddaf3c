// Turns waiting responses into frames. All that is ready goes out together; DATA goes only while the
// transport takes it, so unsent bytes wait here, where the scheduler can still reorder them.
import { encodeResponseHead, responseHeadBound } from '../multiplex/response-head.js';
import { Scheduler } from '../multiplex/scheduler.js';
import { outbox } from '../net/outbox.js';
import type { Transport } from '../net/transport.js';
import { type Deferred, defer } from '../system/turn.js';
import type { Http2Connection } from './connection.js';
import {
  DATA,
  DEFAULT_WINDOW,
  END_STREAM,
  FRAME_HEADER_SIZE,
  FRAME_SIZE,
  HEADERS,
  writeFrameHeader,
} from './frames.js';
import type { DependencyTree } from './priority/tree.js';
import type { Stream } from './stream.js';

/** The bytes that one connection may send before it lets other connections be served. */
const FAIR_SHARE = 1024 * 1024;
/**
 * This many bytes may be sent without asking the socket how much room it has. It is also the most that is sent on the
 * strength of an earlier answer.
 */
const UNPACED = 32 * 1024;
const SMALLEST_FRAME = 1024;
/**
 * A write this large fills one offloaded TCP segment. Larger ones push the requests' own data out of the processor's
 * cache.
 */
const FULL_WRITE = 63 * 1024;
const NOTHING = Buffer.alloc(0);

export class Sender implements Deferred {
  window = DEFAULT_WINDOW;
  /** Grows with every DATA frame, so that a stall can be seen. */
  framesSent = 0;
  readonly scheduler = new Scheduler<Stream, DependencyTree<Stream>>();
  /**
   * The streams that have a head or an ending to send. Only the first `listedCount` items are in use, because emptying
   * an array would free its memory each time.
   */
  private readonly listed: (Stream | null)[] = [];
  private listedCount = 0;
  /** True while `pump` is running, or a call to it is certain to come. */
  private due = false;
  /** What may be sent before the socket is asked again how much it can take. */
  private credit = UNPACED;
  /** True from when the socket has been given enough until it drains. */
  private resting = false;

  constructor(
    private readonly connection: Http2Connection,
    private readonly transport: Transport,
  ) {}

  /** DATA waits for the connection's window or for the transport. */
  get blocked(): boolean {
    return !this.scheduler.idle || this.transport.buffered > 0;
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
    this.pump();
  }

  /** `fullWrite` is the size at which the frames so far are written. */
  pump(fullWrite: number = FULL_WRITE): void {
    const { scheduler, transport } = this;
    this.due = true;
    try {
      for (let budget = FAIR_SHARE; ;) {
        if (this.listedCount > 0) this.visitListed();
        if (scheduler.idle || this.window <= 0 || this.resting || transport.buffered > 0) break;
        if (outbox.heldFor(transport) > fullWrite - SMALLEST_FRAME) {
          outbox.flush();
          continue;
        }
        if (this.credit <= 0 && budget > 0) this.credit = this.askSocket();
        this.resting = this.credit <= 0 || budget <= 0;
        if (this.resting) return transport.awaitDrain();
        const sent = this.sendData(scheduler.next(), fullWrite);
        this.credit -= sent;
        budget -= sent;
      }
    } finally {
      this.due = false;
      this.credit = Math.min(this.credit, UNPACED);
      if (!scheduler.idle) this.connection.watchForStalls();
    }
  }

  onDrain(): void {
    this.resting = false;
    this.pump();
  }

  private askSocket(): number {
    const pace = this.transport.pace?.(this.connection.context.settings.http2.pacing);
    return pace ? Math.min(FAIR_SHARE, pace.room - outbox.heldFor(this.transport)) : FAIR_SHARE;
  }

  private visitListed(): void {
    const { listed } = this;
    for (let i = 0; i < this.listedCount; i++) {
      const stream = listed[i];
      if (stream === null) continue;
      listed[i] = null;
      stream.listed = false;
      if (stream.closed || stream.exchange.progress.phase !== 'sending') continue;
      if (!stream.headSent) this.sendHead(stream);
      if (!stream.closed) this.advance(stream);
    }
    this.listedCount = 0;
  }

  private advance(stream: Stream): void {
    if (stream.pending > 0 && stream.sendWindow > 0) return this.scheduler.activate(stream);
    this.scheduler.deactivate(stream);
    if (stream.pending > 0) return this.connection.watchForStalls();
    if (stream.failure !== null) {
      this.connection.context.application.fail(stream.exchange, stream.failure);
    } else if (stream.complete) {
      if (stream.trailers === null) this.connection.writer.frame(DATA, END_STREAM, stream.id, NOTHING);
      else this.connection.writer.fieldBlock(stream.id, END_STREAM, [], stream.trailers);
      this.connection.onResponseWritten(stream);
    } else {
      stream.refill();
    }
  }

  private sendHead(stream: Stream): void {
    const { writer, context } = this.connection;
    const { encoder } = writer;
    const { exchange } = stream;
    const start = writer.beginBlock(responseHeadBound(exchange, context.settings));
    const at = encodeResponseHead(encoder, writer.out, encoder.begin(writer.out, start), exchange, context.settings);
    const last = stream.endsAfter(0);
    writer.endBlock(HEADERS, last ? END_STREAM : 0, stream.id, at);
    stream.headSent = true;
    if (last) this.connection.onResponseWritten(stream);
  }

  /** Returns the bytes sent. */
  private sendData(stream: Stream, fullWrite: number): number {
    const room = Math.min(
      FRAME_SIZE,
      fullWrite - outbox.heldFor(this.transport),
      Math.max(this.credit, SMALLEST_FRAME),
    );
    const size = Math.min(stream.pending, stream.sendWindow, this.window, room);
    const last = stream.endsAfter(size);
    const at = outbox.reserve(this.transport, FRAME_HEADER_SIZE + size);
    try {
      stream.take(
        outbox.buffer,
        writeFrameHeader(outbox.buffer, at, size, DATA, last ? END_STREAM : 0, stream.id),
        size,
      );
    } catch (error) {
      this.connection.context.application.fail(stream.exchange, error as Error);
      return 0;
    }
    outbox.length += FRAME_HEADER_SIZE + size;
    this.window -= size;
    stream.sendWindow -= size;
    this.framesSent++;
    // A very small frame that a tiny window forced does not restore the flood allowance, or a client could earn
    // allowance for almost nothing.
    if (!last && (size >= SMALLEST_FRAME || stream.pending === 0)) this.connection.guard.noteData();
    if (last) this.connection.onResponseWritten(stream);
    else this.advance(stream);
    return size;
  }
}
