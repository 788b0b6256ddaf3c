// One stream, with its sending and its receiving side: RFC 9000 sections 2 to 4.
import { IDLE_STREAM_SINK, MAX_RESERVE, type QuicStream, type StreamSink } from '../application.js';
import type { Connection } from '../connection.js';
import { FINAL_SIZE_ERROR, FLOW_CONTROL_ERROR, streamError } from '../errors.js';
import { small } from '../small.js';
import { MAX_STREAM_DATA, RESET_STREAM, STOP_SENDING, STREAM_DATA_BLOCKED } from '../wire/frame-types.js';
import { copyBytes } from '../wire/varint.js';
import { worthRaising } from './credit.js';
import type { PieceQueue } from './piece.js';
import { type OrderedReader, Reassembly } from './reassembly.js';

/** The states of the sending side. A stream on which we cannot send begins as ENDED. */
const WRITING = 0;
const ENDED = 1;
const RESETTING = 2;
const RESET = 3;

/** The states of the receiving side. While DISCARDING, it waits only to learn the final size. */
const READING = 0;
const DISCARDING = 1;
const READ = 2;

/** Takes what is written to a stream that can send no more. */
const NOWHERE = Buffer.allocUnsafeSlow(MAX_RESERVE);

export class Stream implements QuicStream, OrderedReader {
  sink: StreamSink = IDLE_STREAM_SINK;
  buffer: Buffer = NOWHERE;
  nextInTable: Stream | null = null;
  /** Whether the peer has been allowed another stream in place of this one. */
  replaced = false;
  private closed = false;

  private sending: number;
  private written = 0;
  /** The offset after the last byte that has left. */
  sent = 0;
  /** How many pieces of it are queued or unacknowledged. */
  pieces = 0;
  /** What was written beyond the peer's window. */
  parked: PieceQueue | null = null;

  private receiving: number;
  delivered = 0;
  /** The offset after the last byte that has come, in order or not. */
  private highest = 0;
  private finalSize = -1;
  private consumed = 0;
  private receiveLimit: number;
  private limitQueued = false;
  private early: Reassembly | null = null;

  /** A window of -1 says that the stream does not have that side. */
  constructor(
    private readonly connection: Connection,
    readonly id: number,
    public sendLimit: number,
    private receiveWindow: number,
  ) {
    this.sending = sendLimit < 0 ? ENDED : WRITING;
    this.receiving = receiveWindow < 0 ? READ : READING;
    this.receiveLimit = receiveWindow;
  }

  get window(): number {
    return small(this.sendLimit - this.written);
  }

  get abandoned(): boolean {
    return this.sending >= RESETTING;
  }

  /** Whether the peer may still send bytes that it has not announced. */
  get expectsMore(): boolean {
    return this.receiving !== READ && this.finalSize < 0;
  }

  reserve(size: number): number {
    if (size > MAX_RESERVE) throw new RangeError(`at most ${MAX_RESERVE} bytes can be reserved, not ${size}`);
    const { outflow, open } = this.connection;
    const at = this.sending === WRITING && open ? outflow.reserve(size) : -1;
    this.buffer = at < 0 || outflow.block === null ? NOWHERE : outflow.block.buffer;
    return Math.max(at, 0);
  }

  commit(length: number, last: boolean): void {
    const { connection } = this;
    if (this.sending !== WRITING || !connection.open) return;
    // A stream that stays open must not keep a block in memory that its connection has given up.
    this.buffer = NOWHERE;
    connection.outflow.commit(this, this.written, length, last);
    this.written += length;
    connection.wake();
    if (!last) return;
    this.sending = ENDED;
    if (this.receiving === READ) connection.streams.onAnswered(this);
  }

  write(source: Buffer, start: number, end: number, last: boolean): void {
    do {
      const length = Math.min(end - start, MAX_RESERVE);
      const at = this.reserve(length);
      copyBytes(source, start, (start += length), this.buffer, at);
      this.commit(length, last && start === end);
    } while (start < end);
  }

  reset(code: number): void {
    if (this.abandoned || (this.sending === ENDED && this.pieces === 0) || !this.connection.open) return;
    this.sending = RESETTING;
    this.connection.outflow.discard(this);
    this.connection.notices.add(RESET_STREAM, this, code);
  }

  consume(length: number): void {
    length = Math.min(length, this.delivered - this.consumed);
    if (length <= 0) return;
    this.consumed += length;
    this.connection.streams.onConsumed(length);
    this.offerCredit();
  }

  widenWindow(size: number): void {
    this.receiveWindow = Math.max(this.receiveWindow, size);
    this.offerCredit();
  }

  stopSending(code: number): void {
    if (this.receiving !== READING) return this.consume(this.delivered);
    this.discardInput();
    if (this.finalSize < 0) return this.connection.notices.add(STOP_SENDING, this, code);
    this.receiving = READ;
    this.connection.streams.settleLater(this);
  }

  /** Takes a STREAM frame. Returns false if it could not be kept. */
  onData(offset: number, buffer: Buffer, start: number, end: number, last: boolean): boolean {
    this.noteExtent(offset + end - start, last);
    if (this.receiving === DISCARDING) {
      this.discardInput();
      if (last) this.receiving = READ;
    } else if (this.receiving === READING) {
      if (offset > this.delivered) {
        this.early ??= new Reassembly(this.connection.reassembly);
        return this.early.store(offset, buffer, start, end);
      }
      start = small(Math.min(end, start + this.delivered - offset));
      if (start < end || this.delivered === this.finalSize) this.deliver(buffer, start, end);
      if (this.early?.drain(this) === false) this.early = null;
      this.offerCredit();
    }
    this.settle();
    return true;
  }

  deliver(buffer: Buffer, start: number, end: number): void {
    this.delivered += end - start;
    const last = this.delivered === this.finalSize;
    if (last) this.receiving = READ;
    if (last && this.sending === ENDED) this.connection.streams.onAnswered(this);
    if (this.connection.open) this.sink.onData(buffer, start, end, last);
  }

  onReset(code: number, finalSize: number): void {
    this.noteExtent(finalSize, true);
    if (this.receiving === READ) return;
    const wanted = this.receiving === READING;
    this.discardInput();
    this.receiving = READ;
    if (wanted) this.sink.onReset(code);
    this.settle();
  }

  onStopSending(code: number): void {
    if (this.abandoned) return;
    this.reset(code);
    if (this.abandoned) this.sink.onStopSending(code);
  }

  onSendLimit(limit: number): void {
    if (limit <= this.sendLimit) return;
    this.sendLimit = limit;
    this.connection.outflow.unpark(this);
    if (this.sending === WRITING) this.sink.onWindow();
  }

  onSent(length: number): void {
    this.sent += length;
    if (this.sent === this.sendLimit && length > 0 && (this.sending === WRITING || this.written > this.sent))
      this.connection.notices.add(STREAM_DATA_BLOCKED, this, this.sendLimit);
  }

  onResetAcked(): void {
    this.sending = RESET;
    this.settle();
  }

  /** Has a MAX_STREAM_DATA frame sent, unless one is waiting already. */
  queueLimit(): void {
    if (this.limitQueued) return;
    this.limitQueued = true;
    this.connection.notices.add(MAX_STREAM_DATA, this, 0);
  }

  /** Raises the limit for that frame, as it is being written. Returns -1 if none is needed any more. */
  raiseLimit(): number {
    this.limitQueued = false;
    if (this.receiving !== READING || this.finalSize >= 0) return -1;
    return (this.receiveLimit = this.consumed + this.receiveWindow);
  }

  /** Closes the stream if both of its sides are done. */
  settle(): void {
    if (this.receiving !== READ || this.closed) return;
    if (this.sending !== RESET && !(this.sending === ENDED && this.pieces === 0)) return;
    this.closed = true;
    this.connection.streams.remove(this);
    if (this.connection.open) this.sink.onClose();
  }

  /** Checks how far the peer says that the stream reaches: sections 4.1 and 4.5. */
  private noteExtent(end: number, final: boolean): void {
    if (this.finalSize >= 0 ? end > this.finalSize || (final && end < this.finalSize) : final && end < this.highest)
      throw streamError(FINAL_SIZE_ERROR, this.id, 'has changed its final size');
    if (end > this.receiveLimit) throw streamError(FLOW_CONTROL_ERROR, this.id, 'is past its window');
    if (final) this.finalSize = end;
    if (end <= this.highest) return;
    this.connection.streams.onReceived(end - this.highest);
    this.highest = end;
  }

  private discardInput(): void {
    this.receiving = DISCARDING;
    this.early?.clear();
    this.early = null;
    this.connection.streams.onConsumed(this.highest - this.consumed);
    this.consumed = this.highest;
  }

  private offerCredit(): void {
    if (this.receiving !== READING || this.finalSize >= 0) return;
    if (worthRaising(this.receiveLimit, this.consumed + this.receiveWindow, this.highest)) this.queueLimit();
  }
}
