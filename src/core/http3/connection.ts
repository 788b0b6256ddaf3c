// The server's side of an HTTP/3 connection (RFC 9114): which request streams exist, and how each of them ends.
import { isBodyStillRead } from '../http/early-response.js';
import type { Engine } from '../http/engine.js';
import type { Exchange } from '../http/exchange.js';
import { Admission } from '../multiplex/admission.js';
import { HEAD_SHARE } from '../multiplex/field-block.js';
import { RESET_COST } from '../multiplex/flood-guard.js';
import { StreamTable } from '../multiplex/stream-table.js';
import type { UploadHost } from '../multiplex/upload.js';
import {
  type ConnectionSink,
  IDLE_STREAM_SINK,
  type QuicConnection,
  type QuicStream,
  type StreamSink,
} from '../quic/application.js';
import type { Http3Context, Http3Settings } from './context.js';
import { Drain } from './drain.js';
import { type Http3Error, MESSAGE_ERROR, NO_ERROR, REQUEST_CANCELLED, REQUEST_REJECTED } from './errors.js';
import { Priorities } from './priorities.js';
import { Sender } from './sender.js';
import { Session, type SessionOwner } from './session.js';
import { Stream } from './stream.js';
import { Watchdog } from './watchdog.js';

/** How many milliseconds requests wait on a connection that resets streams wholesale. */
const DOS_DELAY = 100;

export class Http3Connection implements Engine, ConnectionSink, SessionOwner, UploadHost<Stream> {
  readonly session: Session;
  readonly sender: Sender;
  readonly priorities: Priorities;
  readonly streams = new StreamTable<Stream>(2);
  /** The streams that the transport has not finished. Those not in `streams` only wait to be acknowledged. */
  undelivered = 0;
  /** The id of the next request stream that the client will open. */
  nextId = 0;
  /** How many uploads have the large receive window of `http3-input-window-size`. */
  wideStreams = 0;
  uploadedAt = 0;
  private readonly admission: Admission;
  private readonly watchdog: Watchdog;
  private draining: Drain | null = null;
  private headBytes = 0;
  /** It stands in for every stream that the engine has done with, so that their exchanges can be collected. */
  private readonly closedStream: StreamSink = { ...IDLE_STREAM_SINK, onClose: () => this.onDelivered() };

  constructor(
    readonly quic: QuicConnection,
    readonly context: Http3Context,
    readonly settings: Http3Settings,
  ) {
    this.session = new Session('server', quic, this, settings);
    this.sender = new Sender(this, quic);
    this.priorities = new Priorities(this.sender.scheduler);
    this.admission = new Admission(context.application, { maxRequests: settings.maxStreams, dosDelay: DOS_DELAY });
    this.watchdog = new Watchdog(this);
    quic.sink = this;
    this.session.start(context.settings.extendedConnect);
  }

  get bodyTimeout(): number {
    return this.settings.idleTimeout;
  }

  // What the server asks.

  exchanges(): Exchange[] {
    return this.streams.values().flatMap((stream) => (stream.opened ? [stream.exchange] : []));
  }

  idleTime(): number {
    return this.session.closed ? -1 : this.watchdog.idleTime();
  }

  drain(): void {
    if (!this.isClosing()) (this.draining = new Drain(this)).warn();
  }

  isClosing(): boolean {
    return this.draining !== null || this.session.closed;
  }

  closeIfIdle(): boolean {
    if (this.undelivered > 0 && !this.session.closed) return false;
    this.closeIdle();
    return true;
  }

  /** Closes at once, and cuts off whatever is in progress. */
  destroy(): void {
    this.quic.close(this.undelivered > 0 ? REQUEST_CANCELLED : NO_ERROR);
    this.abandonStreams();
  }

  /** Closes a connection that has no stream. A request that is on its way learns from the GOAWAY that it did not run. */
  closeIdle(): void {
    if (this.session.closed) return;
    (this.draining ??= new Drain(this)).refuseNewStreams();
    this.quic.closeWhenAcked(NO_ERROR);
    this.watchdog.awaitClose();
  }

  // What the transport says.

  onStream(quic: QuicStream): void {
    const { session } = this;
    quic.sink = IDLE_STREAM_SINK;
    if (session.closed) return;
    try {
      if (quic.id % 4 !== 0) return session.onUnidirectionalStream(quic);
      if (this.draining?.refusing === true) return this.reject(quic);
    } catch (error) {
      return session.fail(error);
    }
    this.nextId = quic.id + 4;
    if (this.undelivered++ === 0) this.watchdog.onBusy();
    this.streams.add((quic.sink = new Stream(this, quic)));
  }

  onPull(): void {
    this.sender.pump(true);
  }

  onStreamsAllowed(): void {}

  onHandshakeComplete(): void {}

  onClose(): void {
    this.abandonStreams();
    this.context.closed();
  }

  /** The transport has finished a request stream. */
  onDelivered(): void {
    if (--this.undelivered > 0 || this.session.closed) return;
    this.watchdog.onIdle();
    this.draining?.onIdle();
  }

  // What the session says.

  onError({ code, message }: Http3Error): void {
    this.count(code);
    this.quic.close(code, message);
    this.abandonStreams();
  }

  onPriorityUpdate(id: number, field: string): void {
    const stream = this.streams.get(id);
    if (stream?.opened === true) this.priorities.apply(stream, field);
    else if (stream !== undefined || id >= this.nextId) this.priorities.keep(id, field);
  }

  // Streams.

  /** Returns false if it has reset the stream, since the request is not worth an exchange. */
  takeHead(stream: Stream, size: number, malformed: boolean): boolean {
    if (malformed && this.session.guard.suspicious) this.onStreamError(stream, MESSAGE_ERROR);
    else if (!this.holdFields(stream, size)) this.onStreamError(stream, REQUEST_REJECTED);
    return !stream.closed;
  }

  /** Counts decoded fields until their stream closes. Returns false if the connection holds too many already. */
  holdFields(stream: Stream, size: number): boolean {
    if (this.headBytes >= this.settings.maxStreams * HEAD_SHARE) return false;
    this.headBytes += size;
    stream.headSize += size;
    return true;
  }

  admit(stream: Stream): void {
    this.admission.admit(stream, this.session.guard.suspicious);
  }

  onResponseWritten(stream: Stream): void {
    if (!stream.malformed) this.session.guard.noteResponse();
    if (stream.upload === null || !isBodyStillRead(stream.exchange)) return this.leaveUnread(stream);
    stream.answered = true;
    stream.release();
    this.sender.scheduler.deactivate(stream);
    stream.upload.awaitReader();
  }

  /** Closes a stream whose response is written. A client that is still sending is asked to stop (section 4.1). */
  leaveUnread(stream: Stream): void {
    stream.reader.stop(stream.malformed ? MESSAGE_ERROR : NO_ERROR);
    this.closeStream(stream, false);
  }

  /** A malformed request is a stream error, but a response may say why first (section 4.1.2). */
  noteMalformed(stream: Stream): void {
    this.session.guard.spend(RESET_COST, 'stream errors');
    this.count(MESSAGE_ERROR);
    stream.malformed = true;
  }

  resetMalformed(stream: Stream): void {
    this.onStreamError(stream, MESSAGE_ERROR);
  }

  /** The client has broken a rule that concerns one stream. */
  onStreamError(stream: Stream, code: number): void {
    this.session.guard.spend(code === REQUEST_REJECTED ? 1 : RESET_COST, 'stream errors');
    this.resetStream(stream, code);
  }

  /** The client has given the request up. */
  onCancelled(stream: Stream, code: number): void {
    this.abortStream(stream, code);
    try {
      this.session.guard.spend(RESET_COST, 'stream resets');
    } catch (error) {
      this.session.fail(error);
    }
  }

  resetStream(stream: Stream, code: number): void {
    if (!stream.closed) this.count(code);
    this.abortStream(stream, code);
  }

  private abortStream(stream: Stream, code: number): void {
    if (stream.closed) return;
    stream.reader.stop(code);
    if (!stream.answered) stream.quic.reset(code);
    this.closeStream(stream, !stream.answered);
  }

  private reject(quic: QuicStream): void {
    quic.stopSending(REQUEST_REJECTED);
    quic.reset(REQUEST_REJECTED);
    this.session.decoder.cancel(quic.id);
    this.count(REQUEST_REJECTED);
    this.session.guard.spend(1, 'streams after GOAWAY');
  }

  private closeStream(stream: Stream, aborted: boolean): void {
    if (stream.closed) return;
    const { upload, exchange } = stream;
    stream.closed = true;
    stream.quic.sink = this.closedStream;
    this.streams.delete(stream);
    if (!stream.opened) return;
    this.headBytes -= stream.headSize;
    this.sender.scheduler.deactivate(stream);
    this.admission.onClose(stream);
    upload?.dispose();
    stream.narrow();
    stream.release();
    exchange.progress.aborted = aborted;
    this.context.application.finish(exchange);
    upload?.body.abort(new Error('the request body was cut off'));
  }

  private abandonStreams(): void {
    this.session.closed = true;
    this.watchdog.dispose();
    this.draining?.dispose();
    for (const stream of this.streams.values()) {
      stream.reader.onReset();
      this.closeStream(stream, !stream.answered);
    }
  }

  private count(code: number): void {
    this.context.application.count?.(`http3-errors.${code}`);
  }
}
