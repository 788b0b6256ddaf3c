// The server's side of an HTTP/2 connection: which streams exist, and what each frame does to them (RFC 9113 section
// 5).
import { isBodyStillRead } from '../http/early-response.js';
import type { Engine, EngineContext, Http2Upgrade } from '../http/engine.js';
import { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import { MAX_HEAD_SIZE } from '../http/limits.js';
import type { Push } from '../http/responder.js';
import { HttpError } from '../http/status.js';
import { Admission } from '../multiplex/admission.js';
import { type FieldBlock, HEAD_SHARE } from '../multiplex/field-block.js';
import { FloodGuard, RESET_COST } from '../multiplex/flood-guard.js';
import { attachBody, describeHead, interpretRequest, interpretTrailers } from '../multiplex/request.js';
import { StreamTable } from '../multiplex/stream-table.js';
import { linger } from '../net/linger.js';
import { type Transport, type TransportSink, hasUnsent } from '../net/transport.js';
import { codeOf } from '../system/errors.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import { now } from '../system/turn.js';
import { ControlFrames } from './control-frames.js';
import {
  FLOW_CONTROL_ERROR,
  Http2Error,
  NO_ERROR,
  PROTOCOL_ERROR,
  REFUSED_STREAM,
  STREAM_CLOSED,
  refuseFlood,
} from './errors.js';
import { FrameReader, type FrameSink } from './frame-reader.js';
import { FrameWriter } from './frame-writer.js';
import * as frames from './frames.js';
import { MAX_31_BITS, type Priority, read31 } from './frames.js';
import { HpackDecoder } from './hpack/decoder.js';
import { PeerSettings } from './peer-settings.js';
import { Priorities } from './priority/priorities.js';
import { Pusher } from './pusher.js';
import { ReceiveWindow } from './receive-window.js';
import { Sender } from './sender.js';
import { Stalls } from './stalls.js';
import { Stream } from './stream.js';
import { UnreadUpload } from './unread-upload.js';
import { Upload } from './upload.js';

/**
 * The streams' windows already limit what we hold in memory, so the connection's window is refilled as soon as data
 * arrives.
 */
const CONNECTION_WINDOW = 16 * 1024 * 1024;
/** Reading stops while this much output waits for a client that does not take it. */
const MAX_BUFFERED = 512 * 1024;
/** How many streams that we reset are remembered, since their frames may still be on the way. */
const REMEMBERED_RESETS = 256;
/** The longest wait between the two GOAWAY frames of a drain, in milliseconds. */
const GOAWAY_GRACE = 1000;
const DRAIN_PING = Buffer.from('draining');

export class Http2Connection implements Engine, TransportSink, FrameSink, TimerOwner {
  readonly writer: FrameWriter;
  readonly sender: Sender;
  readonly priorities: Priorities;
  pusher: Pusher | null = null;
  closing = false;
  /** How many uploads have the large receive window of `http2-input-window-size`. */
  wideStreams = 0;
  /** When a piece of any request body last came, on the monotonic clock. */
  uploadedAt = 0;
  private readonly reader = new FrameReader(this, frames.PREFACE);
  readonly decoder = new HpackDecoder();
  readonly guard = new FloodGuard(refuseFlood);
  readonly window = new ReceiveWindow(frames.DEFAULT_WINDOW);
  readonly peer: PeerSettings;
  readonly streams = new StreamTable<Stream>();
  private readonly admission: Admission;
  private readonly timer = new Timer(this);
  private readonly drainTimer = new Timer(this);
  private resets: Set<number> | null = null;
  lastClientId = 0;
  /** A client may skip stream ids. The last ids that it skipped lie between `skippedFrom` and `skippedTo`. */
  private skippedFrom = 0;
  private skippedTo = 0;
  /** 1 after a drain's warning GOAWAY, 2 once no new stream is taken. */
  private goAways = 0;
  private readPaused = false;
  private stalls: Stalls | null = null;
  private headBytes = 0;
  private readonly control = new ControlFrames(this);

  constructor(
    private readonly transport: Transport,
    readonly context: EngineContext,
  ) {
    this.writer = new FrameWriter(transport);
    this.sender = new Sender(this, transport);
    this.priorities = new Priorities(this.sender.scheduler, this.streams);
    this.admission = new Admission(context.application, context.settings.http2);
    this.peer = new PeerSettings(this.writer.encoder);
    const announced: [number, number][] = [
      [frames.MAX_CONCURRENT_STREAMS, context.settings.http2.maxStreams],
      [frames.MAX_HEADER_LIST_SIZE, MAX_HEAD_SIZE],
    ];
    if (context.settings.extendedConnect) announced.push([frames.ENABLE_CONNECT_PROTOCOL, 1]);
    this.writer.settings(announced);
    this.window.size = CONNECTION_WINDOW;
    this.writer.windowUpdate(0, this.window.refill());
    this.timer.set(context.settings.http2.idleTimeout);
  }

  get bodyTimeout(): number {
    return this.context.settings.http2.idleTimeout;
  }

  /** Takes over the HTTP/1.1 request that asked for h2c, as stream 1. */
  adopt({ settings, request: original }: Http2Upgrade): void {
    try {
      this.peer.apply(settings, 0, settings.length);
    } catch (error) {
      return this.onError(error);
    }
    const { method, authority, target, headers } = original.request;
    headers.retain((name) => name !== 'connection' && name !== 'http2-settings');
    this.lastClientId = 1;
    const { exchange } = this.open(1, method, authority, target, headers);
    const { statesLength, headBytes, headTextBytes, fieldCount } = original.received;
    Object.assign(exchange.received, { statesLength, headBytes, headTextBytes, fieldCount });
    this.context.application.start(exchange);
  }

  onData(buffer: Buffer, start: number, end: number): void {
    this.sender.hold();
    try {
      this.reader.read(buffer, start, end);
    } catch (error) {
      this.onError(error);
    }
    this.sender.pump();
    if (this.closing || this.transport.buffered <= MAX_BUFFERED) return;
    this.readPaused = true;
    this.transport.pause();
  }

  onDrain(): void {
    if (this.readPaused) this.transport.resume();
    this.readPaused = false;
    this.sender.onDrain();
  }

  onEnd(): void {
    if (!this.closing) this.context.application.count?.('http2.read-closed');
    this.close();
  }

  onClose(error: Error | null): void {
    if (error !== null && !this.closing)
      this.context.application.count?.(codeOf(error) === 'EPIPE' ? 'http2.write-closed' : 'http2.read-closed');
    this.abandonStreams();
    this.context.closed();
  }

  exchanges(): Exchange[] {
    return this.streams
      .values()
      .filter((stream) => stream.unread === null)
      .map((stream) => stream.exchange);
  }

  idleTime(): number {
    const busy = this.streams.size > 0 || this.closing || this.transport.buffered > 0;
    return busy ? -1 : Math.max(0, this.context.settings.http2.idleTimeout - this.timer.remaining());
  }

  /**
   * Shuts down gracefully (RFC 9113 section 6.8). A first GOAWAY warns the client. A round trip later, a second one
   * names the last stream that will be served.
   */
  drain(): void {
    if (this.goAways > 0 || this.closing) return;
    this.goAways = 1;
    this.writer.goAway(MAX_31_BITS, NO_ERROR, '');
    this.writer.frame(frames.PING, 0, 0, DRAIN_PING);
    this.drainTimer.set(GOAWAY_GRACE);
  }

  isClosing(): boolean {
    return this.goAways > 0 || this.closing;
  }

  closeIfIdle(): boolean {
    if (this.exchanges().length > 0 || hasUnsent(this.transport)) return false;
    for (const stream of this.streams.values()) this.endAnswered(stream);
    if (!this.closing) this.refuseNewStreams();
    return true;
  }

  onTimeout(timer: Timer): void {
    if (timer === this.drainTimer) return this.goAways === 2 ? this.transport.destroy(true) : this.refuseNewStreams();
    if (this.transport.buffered > 0) this.watchForStalls();
    if (this.streams.size > 0 || this.transport.buffered > 0)
      return this.timer.set(this.context.settings.http2.idleTimeout);
    this.writer.goAway(this.lastClientId, NO_ERROR, 'idle timeout');
    this.close();
  }

  watchForStalls(): void {
    if (!this.closing) (this.stalls ??= new Stalls(this, this.transport)).watch();
  }

  // Frames.

  onFieldBlock(
    id: number,
    endStream: boolean,
    priority: Priority | null,
    buffer: Buffer,
    start: number,
    end: number,
  ): void {
    if (id % 2 === 0) throw new Http2Error(PROTOCOL_ERROR, 'HEADERS on an even stream');
    const block = this.decoder.decode(buffer, start, end);
    if (id <= this.lastClientId) return this.onTrailers(id, endStream, block);
    if (this.goAways === 2) return this.guard.spend(1, 'streams after GOAWAY');
    if (id > this.lastClientId + 2) [this.skippedFrom, this.skippedTo] = [this.lastClientId, id];
    this.lastClientId = id;
    const { application, settings } = this.context;
    const request = interpretRequest(block, endStream, 'HTTP/2', settings.extendedConnect);
    if (priority?.parent === id || (request.malformed && this.guard.suspicious))
      return this.onStreamError(id, PROTOCOL_ERROR);
    const { maxStreams } = settings.http2;
    if (this.streams.size - (this.pusher?.count ?? 0) >= maxStreams || this.headBytes >= maxStreams * HEAD_SHARE)
      return this.onStreamError(id, REFUSED_STREAM);

    const stream = this.open(id, request.method, request.authority, request.target, request.headers);
    const { exchange } = stream;
    this.priorities.onOpen(stream, priority);
    stream.remoteEnded = endStream;
    describeHead(exchange, request, block, end - start);
    this.headBytes += stream.headSize = block.size;
    if (request.malformed) this.noteMalformed(stream);
    if (request.refusal !== null) return application.refuse(exchange, request.refusal.status, request.refusal.message);
    if (request.contentLength > settings.maxRequestBody)
      return application.refuse(exchange, 413, 'request entity is too large');
    if (!endStream) {
      stream.upload = new Upload(this, stream, request.contentLength);
      attachBody(stream, request, stream.upload.body);
    }
    this.admission.admit(stream, this.guard.suspicious);
  }

  private onTrailers(id: number, endStream: boolean, block: FieldBlock): void {
    const stream = this.streams.get(id);
    if (stream === undefined) {
      if (this.resets?.has(id)) return this.guard.spend(1, 'frames on reset streams');
      throw new Http2Error(
        id > this.skippedFrom && id < this.skippedTo ? PROTOCOL_ERROR : STREAM_CLOSED,
        'HEADERS on a closed stream',
      );
    }
    if (stream.remoteEnded) return this.onStreamError(id, STREAM_CLOSED);
    // A tunnel has no trailers (RFC 9113 section 8.5).
    if (!endStream || stream.tunnelInput !== null) return this.onStreamError(id, PROTOCOL_ERROR);
    const trailers = interpretTrailers(block);
    stream.remoteEnded = true;
    if (!(trailers instanceof HttpError)) stream.upload?.onEnd(trailers);
    else if (stream.upload !== null) stream.upload.failMalformed(trailers);
    else this.noteMalformed(stream);
    if (stream.answered) this.endAnswered(stream);
  }

  onDataFrame(id: number, endStream: boolean, size: number, buffer: Buffer, start: number, end: number): void {
    if (!this.window.take(size)) throw new Http2Error(FLOW_CONTROL_ERROR, 'more DATA than the window allows');
    const increment = this.window.refill();
    if (increment > 0) this.writer.windowUpdate(0, increment);
    const stream = this.find(id);
    if (end === start && (!endStream || stream === undefined)) this.guard.spend(1, 'empty DATA frames');
    if (stream === undefined && (this.resets?.has(id) || id > this.lastClientId)) return;
    if (stream === undefined || stream.remoteEnded) return this.onStreamError(id, STREAM_CLOSED);
    stream.remoteEnded = endStream;
    if (stream.unread?.drop(end - start) === false) return this.onStreamError(id, PROTOCOL_ERROR);
    stream.upload?.onData(size, buffer, start, end);
    if (!endStream) return;
    stream.upload?.onEnd(null);
    if (stream.answered) this.endAnswered(stream);
  }

  onControlFrame(type: number, flags: number, id: number, buffer: Buffer, start: number, end: number): void {
    this.control.onControlFrame(type, flags, id, buffer, start, end);
  }

  onPingAcknowledged(buffer: Buffer, start: number, end: number): void {
    if (this.goAways === 1 && DRAIN_PING.equals(buffer.subarray(start, end))) this.refuseNewStreams();
    else this.streams.get(read31(buffer, start))?.unread?.onPingAcknowledged();
  }

  // Streams.

  /** Undefined for a closed or ignored stream; throws for an idle one. */
  find(id: number): Stream | undefined {
    const idle = id % 2 === 0 ? id > (this.pusher?.lastId ?? 0) : id > this.lastClientId && this.goAways < 2;
    if (idle) throw new Http2Error(PROTOCOL_ERROR, 'a frame on an idle stream');
    return this.streams.get(id);
  }

  open(id: number, method: string, authority: string, target: string, headers: Fields): Stream {
    const stream = new Stream(this, id, this.peer.initialWindow);
    stream.exchange = new Exchange(this.context, stream, 'HTTP/2', method, authority, target, headers, now());
    this.streams.add(stream);
    return stream;
  }

  push(parent: Stream, push: Push): void {
    if (this.peer.enablePush && !parent.pushed && !parent.closed && this.goAways === 0)
      (this.pusher ??= new Pusher(this)).push(parent, push);
  }

  onResponseWritten(stream: Stream): void {
    if (!stream.malformed) this.guard.noteResponse();
    if (stream.remoteEnded) return this.endAnswered(stream);
    stream.answered = true;
    stream.release();
    this.sender.scheduler.deactivate(stream);
    if (stream.upload !== null && isBodyStillRead(stream.exchange)) stream.upload.awaitReader();
    else this.leaveUnread(stream);
  }

  /** Ends the exchange of an answered stream, whose client may still be sending. */
  leaveUnread(stream: Stream): void {
    if (stream.closed || stream.unread !== null || stream.remoteEnded) return;
    stream.unread = new UnreadUpload(this, stream, stream.upload?.left ?? Infinity);
    this.finishExchange(stream, false);
  }

  /**
   * Closes a stream whose response is written. A reset with NO_ERROR stops the client and leaves the response whole
   * (RFC 9113 section 8.1).
   */
  endAnswered(stream: Stream): void {
    if (stream.closed) return;
    if (stream.malformed || !stream.remoteEnded)
      this.sendReset(stream.id, stream.malformed ? PROTOCOL_ERROR : NO_ERROR);
    this.closeStream(stream, false);
  }

  /** A malformed request is a stream error, but a response may come before the reset (RFC 9113 section 8.1.1). */
  noteMalformed(stream: Stream): void {
    this.guard.spend(RESET_COST, 'stream errors');
    stream.malformed = true;
  }

  resetMalformed(stream: Stream): void {
    this.onStreamError(stream.id, PROTOCOL_ERROR);
  }

  /** The client has broken a rule that concerns one stream. */
  onStreamError(id: number, code: number): void {
    this.guard.spend(code === REFUSED_STREAM ? 1 : RESET_COST, 'stream errors');
    const stream = this.streams.get(id);
    if (stream === undefined) this.sendReset(id, code);
    else this.resetStream(stream, code);
  }

  resetStream(stream: Stream, code: number): void {
    if (stream.closed) return;
    if (stream.announced) this.sendReset(stream.id, code);
    this.closeStream(stream, true);
  }

  private sendReset(id: number, code: number): void {
    this.context.application.count?.(`http2-errors.${code}`);
    this.writer.reset(id, code);
    const resets = (this.resets ??= new Set()).add(id);
    if (resets.size > REMEMBERED_RESETS) resets.delete(resets.values().next().value as number);
  }

  closeStream(stream: Stream, aborted: boolean): void {
    if (stream.closed) return;
    stream.closed = true;
    this.streams.delete(stream);
    this.headBytes -= stream.headSize;
    if (stream.pushed && this.pusher !== null) this.pusher.count--;
    this.priorities.onClose(stream);
    if (stream.unread === null) this.finishExchange(stream, aborted && !stream.answered);
    else stream.unread.dispose();
    if (this.streams.size > 0 || this.closing) return;
    if (this.goAways === 2) this.close();
    else this.timer.set(this.context.settings.http2.idleTimeout);
  }

  private finishExchange(stream: Stream, aborted: boolean): void {
    const { upload, exchange } = stream;
    this.admission.onClose(stream);
    upload?.dispose();
    stream.release();
    exchange.progress.aborted = aborted;
    this.context.application.finish(exchange);
    upload?.body.abort(new Error('the request body was cut off'));
  }

  // Endings.

  private refuseNewStreams(): void {
    this.goAways = 2;
    this.drainTimer.dispose();
    this.writer.goAway(this.lastClientId, NO_ERROR, '');
    const { shutdownTimeout } = this.context.settings.http2;
    if (this.streams.size === 0) this.close();
    else if (shutdownTimeout > 0) this.drainTimer.set(shutdownTimeout);
  }

  private onError(error: unknown): void {
    if (!(error instanceof Http2Error)) throw error;
    this.context.application.count?.(`http2-errors.${error.code}`);
    this.writer.goAway(this.lastClientId, error.code, error.message);
    this.close();
  }

  private close(): void {
    if (this.closing) return;
    this.abandonStreams();
    linger(this.transport, this.context.settings.sendTimeout);
  }

  private abandonStreams(): void {
    this.closing = true;
    this.timer.dispose();
    this.drainTimer.dispose();
    this.stalls?.dispose();
    for (const stream of this.streams.values()) this.closeStream(stream, true);
  }
}
