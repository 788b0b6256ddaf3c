// The client's side of an HTTP/2 connection, for sending one request many times. Response bodies are counted and
// dropped.
import type { Fields } from '../../http/fields.js';
import { CANCEL, Http2Error, NO_ERROR, PROTOCOL_ERROR, REFUSED_STREAM } from '../../http2/errors.js';
import { FrameReader, type FrameSink } from '../../http2/frame-reader.js';
import { FrameWriter } from '../../http2/frame-writer.js';
import * as frames from '../../http2/frames.js';
import { MAX_31_BITS, read31 } from '../../http2/frames.js';
import { HpackDecoder } from '../../http2/hpack/decoder.js';
import { PeerSettings } from '../../http2/peer-settings.js';
import { ReceiveWindow } from '../../http2/receive-window.js';
import { StreamTable } from '../../multiplex/stream-table.js';
import { outbox } from '../../net/outbox.js';
import type { Transport, TransportSink } from '../../net/transport.js';
import type { SlotOwner } from './job.js';

export interface ClientRequest {
  /** The pseudo-header fields, as names and values in alternation. */
  pseudo: string[];
  headers: Fields;
  body: Buffer | null;
}

export interface SessionOwner {
  /** Another stream may be opened. */
  onRoom(): void;
  /** The server has promised that it did not run this request. */
  onNotRun(stream: ClientStream): void;
  /** The session will open no more streams. */
  onRetired(session: ClientSession): void;
  /** `failure` is set if it never came to speak HTTP/2. */
  onClosed(session: ClientSession, failure: { cause: string; message: string } | null): void;
}

export class ClientStream {
  session: ClientSession | null = null;
  id = 0;
  nextInTable: ClientStream | null = null;
  status = 0;
  received = 0;
  /** Received since the last WINDOW_UPDATE. */
  unacknowledged = 0;
  uploaded = 0;
  window = 0;
  retries = 0;

  constructor(readonly owner: SlotOwner) {}
}

const WINDOW = 2 ** 28;

export class ClientSession implements TransportSink, FrameSink {
  closing = false;
  private readonly reader = new FrameReader(this, '');
  private readonly decoder = new HpackDecoder();
  private readonly receiveWindow = new ReceiveWindow(frames.DEFAULT_WINDOW);
  private readonly writer: FrameWriter;
  private readonly peer: PeerSettings;
  private readonly streams = new StreamTable<ClientStream>();
  private readonly uploads = new Set<ClientStream>();
  private sendWindow: number = frames.DEFAULT_WINDOW;
  private lastId = -1;
  private greeted = false;
  private retired = false;

  constructor(
    private readonly transport: Transport,
    private readonly server: string,
    private readonly request: ClientRequest,
    private readonly owner: SessionOwner,
  ) {
    transport.sink = this;
    this.writer = new FrameWriter(transport);
    this.peer = new PeerSettings(this.writer.encoder);
    outbox.writeOctets(transport, frames.PREFACE);
    this.writer.settings([
      [frames.ENABLE_PUSH, 0],
      [frames.INITIAL_WINDOW_SIZE, WINDOW],
    ]);
    this.receiveWindow.size = WINDOW;
    this.writer.windowUpdate(0, this.receiveWindow.refill());
  }

  hasRoom(): boolean {
    return this.greeted && !this.retired && this.streams.size < this.peer.maxStreams;
  }

  open(stream: ClientStream): void {
    const { pseudo, headers, body } = this.request;
    stream.session = this;
    stream.id = this.lastId += 2;
    stream.status = stream.received = stream.unacknowledged = stream.uploaded = 0;
    stream.window = this.peer.initialWindow;
    this.streams.add(stream);
    this.writer.fieldBlock(stream.id, body?.length ? 0 : frames.END_STREAM, pseudo, headers);
    if (body?.length) this.upload(this.uploads.add(stream));
    if (this.lastId === MAX_31_BITS) this.retire();
  }

  cancel(stream: ClientStream): void {
    this.writer.reset(stream.id, CANCEL);
    this.remove(stream);
  }

  close(): void {
    if (this.closing) return;
    this.closing = true;
    this.writer.goAway(0, NO_ERROR, '');
    outbox.flush();
    this.transport.destroy();
  }

  onData(buffer: Buffer, start: number, end: number): void {
    try {
      this.reader.read(buffer, start, end);
    } catch (error) {
      if (!(error instanceof Http2Error)) throw error;
      this.fail('malformed', this.greeted ? `the server sent ${error.message}` : 'the server does not speak HTTP/2');
    }
  }

  onDrain(): void {
    this.upload(this.uploads);
  }

  onEnd(): void {
    this.onClose(null);
  }

  onClose(error: Error | null): void {
    this.fail(
      'closed',
      error === null ? 'the connection closed before the response' : `the connection broke: ${error.message}`,
    );
  }

  onFieldBlock(id: number, endStream: boolean, _priority: unknown, buffer: Buffer, start: number, end: number): void {
    const { items, length } = this.decoder.decode(buffer, start, end);
    const stream = this.streams.get(id);
    if (stream === undefined) return;
    if (stream.status < 200) stream.status = length > 0 && items[0] === ':status' ? Number(items[1]) : 0;
    if (!(stream.status >= (endStream ? 200 : 100))) throw new Http2Error(PROTOCOL_ERROR, 'a response with no status');
    if (endStream) this.finish(stream);
  }

  onDataFrame(id: number, endStream: boolean, size: number, _buffer: Buffer, start: number, end: number): void {
    this.receiveWindow.take(size);
    const increment = this.receiveWindow.refill();
    if (increment > 0) this.writer.windowUpdate(0, increment);
    const stream = this.streams.get(id);
    if (stream === undefined) return;
    if (stream.status < 200) throw new Http2Error(PROTOCOL_ERROR, 'DATA before a response');
    stream.received += end - start;
    if (endStream) return this.finish(stream);
    if ((stream.unacknowledged += size) < WINDOW / 2) return;
    this.writer.windowUpdate(id, stream.unacknowledged);
    stream.unacknowledged = 0;
  }

  onControlFrame(type: number, flags: number, id: number, buffer: Buffer, start: number, end: number): void {
    const stream = this.streams.get(id);
    if (type === frames.SETTINGS && (flags & frames.ACK) === 0) {
      const change = this.peer.apply(buffer, start, end);
      for (const each of this.streams.values()) each.window += change;
      this.writer.frame(frames.SETTINGS, frames.ACK, 0, Buffer.alloc(0));
      this.greeted = true;
      this.owner.onRoom();
    } else if (type === frames.PING && (flags & frames.ACK) === 0) {
      this.writer.frame(frames.PING, frames.ACK, 0, buffer.subarray(start, end));
    } else if (type === frames.WINDOW_UPDATE) {
      if (id === 0) this.sendWindow += read31(buffer, start);
      else if (stream !== undefined) stream.window += read31(buffer, start);
    } else if (type === frames.RST_STREAM && stream !== undefined) {
      const code = buffer.readUInt32BE(start);
      this.remove(stream);
      if (code === REFUSED_STREAM) this.owner.onNotRun(stream);
      else stream.owner.onFailure('reset', `${this.server}: the stream was reset with error code ${code}`);
    } else if (type === frames.GOAWAY) {
      this.onGoAway(read31(buffer, start));
    }
    this.upload(this.uploads);
  }

  private onGoAway(lastRun: number): void {
    this.retire();
    for (const stream of this.streams.values()) {
      if (stream.id <= lastRun) continue;
      this.remove(stream);
      this.owner.onNotRun(stream);
    }
  }

  private upload(streams: Set<ClientStream>): void {
    const body = this.request.body as Buffer;
    for (const stream of streams) {
      while (
        stream.uploaded < body.length &&
        stream.window > 0 &&
        this.sendWindow > 0 &&
        this.transport.buffered === 0
      ) {
        const piece = body.subarray(
          stream.uploaded,
          stream.uploaded + Math.min(frames.FRAME_SIZE, stream.window, this.sendWindow),
        );
        stream.uploaded += piece.length;
        stream.window -= piece.length;
        this.sendWindow -= piece.length;
        this.writer.frame(frames.DATA, stream.uploaded === body.length ? frames.END_STREAM : 0, stream.id, piece);
      }
      if (stream.uploaded === body.length) streams.delete(stream);
    }
  }

  private finish(stream: ClientStream): void {
    if (this.uploads.size > 0 && this.uploads.has(stream)) this.cancel(stream);
    else this.remove(stream);
    stream.owner.onAnswer(stream.status, stream.received);
  }

  private remove(stream: ClientStream): void {
    stream.session = null;
    this.streams.delete(stream);
    if (this.uploads.size > 0) this.uploads.delete(stream);
    if (this.retired && this.streams.size === 0) this.close();
    else this.owner.onRoom();
  }

  private retire(): void {
    this.retired = true;
    this.owner.onRetired(this);
    if (this.streams.size === 0) this.close();
  }

  private fail(cause: string, reason: string): void {
    const message = `${this.server}: ${reason}`;
    this.closing = true;
    this.transport.destroy();
    this.owner.onClosed(this, this.greeted ? null : { cause, message });
    for (const stream of this.streams.values()) {
      this.remove(stream);
      stream.owner.onFailure(cause, message);
    }
  }
}
