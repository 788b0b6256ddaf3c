// What both ends of an HTTP/3 connection have: a control stream each way, QPACK, and the limits on the peer's input.
import { FloodGuard } from '../multiplex/flood-guard.js';
import { IDLE_STREAM_SINK, type QuicConnection, type QuicStream, type StreamSink } from '../quic/application.js';
import { fault } from '../system/turn.js';
import {
  CLOSED_CRITICAL_STREAM,
  DECOMPRESSION_FAILED,
  EXCESSIVE_LOAD,
  GENERAL_PROTOCOL_ERROR,
  Http3Error,
  INTERNAL_ERROR,
  refuseExcess,
} from './errors.js';
import { CONTROL_STREAM, DECODER_STREAM, ENCODER_STREAM } from './frames.js';
import type { MessageReader } from './message-reader.js';
import { PeerStream } from './peer-streams.js';
import { QpackDecoder } from './qpack/decoder.js';
import { QpackEncoder } from './qpack/encoder.js';
import { MAX_BLOCKED_STREAMS, type PeerSettings, settingsFrame } from './settings.js';

export interface SessionOwner {
  /** The peer has broken a rule, and the connection must be closed with this error. */
  onError(error: Http3Error): void;
  /** For a client: the requests on this stream and later ones will not be run. */
  onGoAway?(id: number): void;
  /** For a server. The stream need not be open. */
  onPriorityUpdate?(id: number, field: string): void;
}

export interface QpackOptions {
  /** The size of the table for what we receive, and the most that we use for what we send. 0 turns either off. */
  readonly decoderTableCapacity: number;
  readonly encoderTableCapacity: number;
  /** Whether a full table for what we send gives up old entries for new ones. */
  readonly encoderRefines: boolean;
}

/** The bytes of all the field sections that have partly come, or are blocked. */
const MAX_HELD_SECTIONS = 4 * 1024 * 1024;
/** The bytes that may wait on one of our own streams for the peer to open its window. */
const MAX_BACKLOG = 64 * 1024;
/** So many QPACK instructions count as one frame of a flood. */
const INSTRUCTIONS_PER_FRAME = 32;

export class Session {
  readonly guard = new FloodGuard(refuseExcess);
  readonly decoder: QpackDecoder;
  readonly encoder: QpackEncoder;
  /** Null until the peer's SETTINGS have come. */
  peer: PeerSettings | null = null;
  /** A bit for each type of unidirectional stream that the peer has opened. */
  peerStreamTypes = 0;
  /** The owner sets this, and no more input is then read. */
  closed = false;
  /** Our own unidirectional streams, by type. Each is opened when it is first needed. */
  private readonly ownStreams: (QuicStream | undefined)[] = [];
  private readonly ownSink: StreamSink = {
    ...IDLE_STREAM_SINK,
    onStopSending: () => this.fail(new Http3Error(CLOSED_CRITICAL_STREAM, 'a critical stream was stopped')),
  };
  private blocked: { reader: MessageReader; required: number }[] = [];
  private heldSections = 0;

  constructor(
    readonly role: 'server' | 'client',
    private readonly quic: QuicConnection,
    readonly owner: SessionOwner,
    private readonly options: QpackOptions,
  ) {
    this.decoder = new QpackDecoder(options.decoderTableCapacity, (buffer, length) =>
      this.write(DECODER_STREAM, buffer, length),
    );
    this.encoder = new QpackEncoder(options.encoderTableCapacity, options.encoderRefines, (buffer, length) =>
      this.write(ENCODER_STREAM, buffer, length),
    );
  }

  /** Sends our SETTINGS. */
  start(extendedConnect: boolean): void {
    this.sendControl(settingsFrame({ maxTableCapacity: this.options.decoderTableCapacity, extendedConnect }));
  }

  sendControl(frame: Buffer): void {
    this.write(CONTROL_STREAM, frame, frame.length);
  }

  get hasInstructions(): boolean {
    return this.decoder.replies.length > 0 || this.encoder.table.instructions.length > 0;
  }

  /** Sends QPACK's instructions now. At the end of the turn they would take a packet of their own. */
  flush(): void {
    this.decoder.replies.runDeferred();
    this.encoder.table.instructions.runDeferred();
  }

  /** Takes whatever was thrown while the peer's input was read. A fault of our own ends only this connection too. */
  fail(error: unknown): void {
    if (!(error instanceof Http3Error)) fault(error);
    if (this.closed) return;
    this.owner.onError(error instanceof Http3Error ? error : new Http3Error(INTERNAL_ERROR, 'internal error'));
  }

  onUnidirectionalStream(stream: QuicStream): void {
    stream.sink = new PeerStream(this, stream);
    this.guard.spend(1, 'unidirectional streams');
  }

  onSettings(settings: PeerSettings): void {
    this.peer = settings;
    this.encoder.setPeerLimit(settings.maxTableCapacity);
  }

  onDecoderStream(buffer: Buffer, start: number, end: number): void {
    this.spendInstructions(this.encoder.table.readReplies(buffer, start, end));
  }

  onEncoderStream(buffer: Buffer, start: number, end: number): void {
    const { decoder } = this;
    this.spendInstructions(decoder.readInstructions(buffer, start, end));
    const ready = this.blocked.filter(({ required }) => required <= decoder.inserted);
    for (const { reader } of ready) {
      this.removeBlocked(reader);
      reader.unblock();
    }
    decoder.reportInsertions();
    this.flush();
  }

  /** The reader is unblocked once the table has had `required` insertions (RFC 9204 section 2.1.2). */
  addBlocked(reader: MessageReader, required: number): void {
    if (this.blocked.length === MAX_BLOCKED_STREAMS)
      throw new Http3Error(DECOMPRESSION_FAILED, 'QPACK: more blocked streams than were allowed');
    this.blocked.push({ reader, required });
  }

  removeBlocked(reader: MessageReader): void {
    this.blocked = this.blocked.filter((other) => other.reader !== reader);
  }

  /** Counts the bytes of a field section from when it begins. They are given back as a negative number. */
  holdSection(size: number): void {
    this.heldSections += size;
    if (size > 0 && this.heldSections > MAX_HELD_SECTIONS) refuseExcess('too many unfinished field sections');
  }

  private spendInstructions(count: number): void {
    if (count > 0) this.guard.spend(count / INSTRUCTIONS_PER_FRAME, 'QPACK instructions');
  }

  private write(type: number, buffer: Buffer, length: number): void {
    if (this.closed) return;
    const stream = (this.ownStreams[type] ??= this.openOwnStream(type));
    if (stream === undefined)
      return this.fail(new Http3Error(GENERAL_PROTOCOL_ERROR, 'fewer than three unidirectional streams are allowed'));
    if (stream.window < -MAX_BACKLOG) return this.fail(new Http3Error(EXCESSIVE_LOAD, 'a critical stream is not read'));
    stream.write(buffer, 0, length, false);
  }

  private openOwnStream(type: number): QuicStream | undefined {
    const stream = this.quic.openStream(true);
    if (stream === null) return undefined;
    stream.sink = this.ownSink;
    stream.write(Buffer.of(type), 0, 1, false);
    return stream;
  }
}
