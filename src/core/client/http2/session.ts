// The client's side of an HTTP/2 connection: which streams exist, and how the connection begins and ends. Nothing is
// asked of a server before its SETTINGS have come, so a connection that fails until then has run no request.
import { MAX_HEAD_SIZE } from '../../http/limits.js';
import { FLOW_CONTROL_ERROR, Http2Error, NO_ERROR, PROTOCOL_ERROR, refuseFlood } from '../../http2/errors.js';
import { FrameReader, type FrameSink } from '../../http2/frame-reader.js';
import { FrameWriter } from '../../http2/frame-writer.js';
import * as frames from '../../http2/frames.js';
import { HpackDecoder } from '../../http2/hpack/decoder.js';
import { PeerSettings } from '../../http2/peer-settings.js';
import { ReceiveWindow } from '../../http2/receive-window.js';
import { FloodGuard } from '../../multiplex/flood-guard.js';
import { StreamTable } from '../../multiplex/stream-table.js';
import { outbox } from '../../net/outbox.js';
import { IDLE_SINK, type Transport, type TransportSink } from '../../net/transport.js';
import { Timer, type TimerOwner } from '../../system/timer.js';
import { monotonic } from '../../system/turn.js';
import { ClientError, type ClientErrorCode } from '../client-error.js';
import { onControlFrame } from './control-frames.js';
import type { Http2Pool } from './pool.js';
import { RequestSender } from './sender.js';
import type { ClientStream } from './stream.js';

/**
 * The streams' windows limit what we hold in memory. The connection's is refilled as soon as data arrives, so that one
 * slow reader holds up no other stream.
 */
const CONNECTION_WINDOW = 2 ** 30;
/** The least of a response that may be on its way to its reader. Less would slow a distant server down. */
const SMALLEST_WINDOW = 256 * 1024;
/** A connection with this much unsent gets no new stream, and one with eight times as much is given up. */
const MAX_BUFFERED = 1024 * 1024;
/**
 * Servers drop a connection that resets many streams, and all its other requests with it. So after this many resets
 * within so many milliseconds, new requests go elsewhere.
 */
const [MAX_RESETS, RESET_PERIOD] = [100, 30_000];

export class Session implements TransportSink, FrameSink, TimerOwner {
  readonly writer: FrameWriter;
  readonly sender: RequestSender;
  readonly peer: PeerSettings;
  readonly guard = new FloodGuard(refuseFlood);
  readonly streams = new StreamTable<ClientStream>();
  readonly streamWindow: number;
  /** In `opening`, it has yet to allow a stream. In `retired`, it only finishes those that it has. */
  state: 'opening' | 'open' | 'retired' | 'closed' = 'opening';
  /** The server's SETTINGS have come. */
  greeted = false;
  /** A response has begun on it. */
  used = false;
  /** Grows with each read, so that a connection which has gone silent can be told. */
  reads = 0;
  lastId = -1;
  /** Why the server said that it would close the connection, or ''. */
  farewell = '';
  private readonly reader = new FrameReader(this, '');
  private readonly decoder = new HpackDecoder();
  private readonly window = new ReceiveWindow(frames.DEFAULT_WINDOW);
  private readonly timer = new Timer(this);
  private resets = 0;
  private resetsSince = -Infinity;

  constructor(
    private readonly pool: Http2Pool,
    readonly transport: Transport,
    readonly address: string,
  ) {
    const { settings, origin } = pool.base;
    transport.sink = this;
    this.writer = new FrameWriter(transport);
    this.sender = new RequestSender(this, transport, this.writer, origin.scheme);
    this.peer = new PeerSettings(this.writer.encoder);
    this.streamWindow = Math.max(SMALLEST_WINDOW, settings.readAhead);
    outbox.writeOctets(transport, frames.PREFACE);
    this.writer.settings([
      [frames.ENABLE_PUSH, 0],
      [frames.INITIAL_WINDOW_SIZE, this.streamWindow],
      [frames.MAX_HEADER_LIST_SIZE, MAX_HEAD_SIZE],
    ]);
    this.window.size = CONNECTION_WINDOW;
    this.writer.windowUpdate(0, this.window.refill());
    this.timer.set(settings.connectTimeout);
  }

  /** Such as `http://10.0.0.1:8080`. */
  get server(): string {
    return this.pool.base.origin.name;
  }

  get closing(): boolean {
    return this.state === 'closed';
  }

  /** The most streams that may be open on it at once. */
  get capacity(): number {
    return Math.min(this.peer.maxStreams, this.pool.options.maxStreams);
  }

  get hasRoom(): boolean {
    return this.state === 'open' && this.streams.size < this.capacity && this.transport.buffered < MAX_BUFFERED;
  }

  // Streams.

  open(stream: ClientStream): void {
    stream.open(this, (this.lastId += 2));
    this.streams.add(stream);
    this.sender.enqueueHead(stream);
    if (this.lastId === frames.MAX_31_BITS) this.retire();
  }

  /** Undefined for a stream that has closed, whose frames may still be on their way. It throws for an idle one. */
  find(id: number): ClientStream | undefined {
    const stream = this.streams.get(id);
    if (id % 2 === 0 || id > this.lastId || stream?.headBytes === 0)
      throw new Http2Error(PROTOCOL_ERROR, 'a frame on a stream that was never opened');
    return stream;
  }

  reset(stream: ClientStream, code: number): void {
    if (stream.headBytes > 0) {
      this.writer.reset(stream.id, code);
      if (monotonic() - this.resetsSince > RESET_PERIOD) [this.resets, this.resetsSince] = [0, monotonic()];
      if (++this.resets >= MAX_RESETS) this.retire();
    }
    this.remove(stream);
  }

  remove(stream: ClientStream): void {
    const { upload } = stream;
    stream.session = stream.upload = null;
    this.streams.delete(stream);
    if (upload !== null) {
      this.sender.forget(upload);
      upload.source?.cancel();
    }
    if (this.state === 'open') this.pool.onRoom();
    if (this.streams.size === 0) this.onIdle();
  }

  // Frames.

  onFieldBlock(id: number, endStream: boolean, _priority: unknown, buffer: Buffer, start: number, end: number): void {
    // A block for a stream that has closed is decoded too, since it may change the table.
    const block = this.decoder.decode(buffer, start, end);
    this.used = true;
    this.guard.noteResponse();
    this.find(id)?.onFieldBlock(block, endStream, end - start);
  }

  onDataFrame(id: number, endStream: boolean, size: number, buffer: Buffer, start: number, end: number): void {
    if (!this.window.take(size)) throw new Http2Error(FLOW_CONTROL_ERROR, 'more DATA than the window allows');
    const increment = this.window.refill();
    if (increment > 0) this.writer.windowUpdate(0, increment);
    if (end === start && !endStream) this.guard.spend(1, 'empty DATA frames');
    this.find(id)?.onData(size, endStream, buffer, start, end);
  }

  onControlFrame(type: number, flags: number, id: number, buffer: Buffer, start: number, end: number): void {
    onControlFrame(this, type, flags, id, buffer, start, end);
  }

  // The transport.

  onData(buffer: Buffer, start: number, end: number): void {
    this.reads++;
    try {
      this.reader.read(buffer, start, end);
    } catch (error) {
      if (!(error instanceof Http2Error)) throw error;
      if (this.greeted) this.writer.goAway(0, error.code, error.message);
      return this.fail('malformed', this.greeted ? `it sent ${error.message}` : 'it does not speak HTTP/2');
    }
    if (this.transport.buffered > 8 * MAX_BUFFERED) return this.fail('timeout', 'it sends, but takes nothing');
    if (this.state === 'opening' && this.greeted && this.capacity > 0) {
      this.state = 'open';
      this.timer.set(this.pool.idleTime);
      this.pool.onOpen(this);
    }
    if (this.state === 'open') this.pool.onRoom();
  }

  onDrain(): void {
    this.sender.wake();
    this.pool.onRoom();
  }

  onEnd(): void {
    this.onClose(null);
  }

  onClose(error: Error | null): void {
    const how = error === null ? 'the connection closed' : `the connection broke: ${error.message}`;
    this.fail('closed', this.farewell === '' ? how : `${how}, after GOAWAY with ${this.farewell}`);
  }

  onTimeout(): void {
    if (this.state === 'opening') {
      const what = this.greeted ? 'it allowed no stream' : 'no SETTINGS of HTTP/2 came';
      this.fail('connect-timeout', `${what} in ${this.pool.base.settings.connectTimeout} ms`);
    } else if (this.streams.size === 0) {
      this.retire();
    }
  }

  // Endings.

  /** It takes no more streams, and closes after those that it has. */
  retire(): void {
    if (this.state === 'retired' || this.state === 'closed') return;
    const early = this.state === 'opening';
    this.state = 'retired';
    this.pool.onRetired(this, early ? new ClientError('closed', this.server, 'it sent GOAWAY') : null);
    if (this.streams.size === 0) this.onIdle();
  }

  private onIdle(): void {
    if (this.state === 'open') {
      const { idleTime } = this.pool;
      if (idleTime > 0 || this.pool.hasWaiting) this.timer.set(idleTime);
      else this.retire();
    } else if (this.state === 'retired') {
      this.writer.goAway(0, NO_ERROR, '');
      this.close();
    }
  }

  private fail(code: ClientErrorCode, cause: string): void {
    const { state, server } = this;
    if (state === 'closed') return;
    this.close();
    if (state !== 'retired')
      this.pool.onRetired(this, state === 'opening' ? new ClientError(code, server, cause) : null);
    for (const stream of this.streams.values()) {
      if (stream.session !== this) continue;
      this.remove(stream);
      stream.onFailure(new ClientError(stream.headBytes === 0 ? 'going-away' : code, server, cause));
    }
  }

  private close(): void {
    const { transport } = this;
    this.state = 'closed';
    this.timer.dispose();
    outbox.flush();
    transport.sink = IDLE_SINK;
    if (transport.buffered > 0) transport.destroy();
    else transport.close();
  }
}
