// The client's side of an HTTP/3 connection (RFC 9114). It allows no server push.
import type { Fields } from '../../http/fields.js';
import { StreamTable } from '../../multiplex/stream-table.js';
import type { CloseReason, ConnectionSink, QuicConnection, QuicStream } from '../../quic/application.js';
import { type Http3Error, NO_ERROR, REQUEST_CANCELLED } from '../errors.js';
import { SectionWriter } from '../section-writer.js';
import { type QpackOptions, Session, type SessionOwner } from '../session.js';
import { ClientStream, type Failure, type ResponseSink } from './stream.js';

export interface ClientOwner {
  /** A request that `request` turned down may be tried again, or `retired` has become true. */
  onChange(client: Http3Client): void;
  /** The last call. The requests that were in flight have been told. */
  onClosed(client: Http3Client, failure: Failure): void;
}

const QPACK: QpackOptions = { decoderTableCapacity: 16_384, encoderTableCapacity: 4096, encoderRefines: true };

export class Http3Client implements ConnectionSink, SessionOwner {
  readonly session: Session;
  readonly writer: SectionWriter;
  /** It takes no more requests, and closes when those in flight have ended. */
  retired = false;
  private readonly streams = new StreamTable<ClientStream>(2);
  /** The streams whose bodies wait for the connection to have room, in the order in which they take turns. */
  private readonly uploads = new Set<ClientStream>();
  private failure: Failure | null = null;

  constructor(
    readonly quic: QuicConnection,
    private readonly owner: ClientOwner,
  ) {
    this.session = new Session('client', quic, this, QPACK);
    this.writer = new SectionWriter(this.session.encoder);
    quic.sink = this;
    this.session.start(false);
  }

  /**
   * Sends the head of a request. `pseudo` is name, value, name, value..., and begins with `:method`. Unless `ended`,
   * write the body to the stream and end it. Returns null if the server allows no more streams for now.
   */
  request(pseudo: readonly string[], fields: Fields, ended: boolean, sink: ResponseSink): ClientStream | null {
    const quic = this.retired ? null : this.quic.openStream(false);
    if (quic === null) return null;
    const stream = new ClientStream(this, quic, pseudo[1], ended, sink);
    this.streams.add((quic.sink = stream));
    this.writer.write(quic, pseudo, fields, ended);
    return stream;
  }

  /** Closes at once. Requests in flight fail. */
  close(): void {
    this.quic.close(NO_ERROR);
    this.abandonStreams({ cause: 'closed', code: NO_ERROR, message: 'the client was closed' });
  }

  awaitRoom(stream: ClientStream): void {
    this.uploads.add(stream);
    this.quic.awaitRoom();
  }

  onStreamClosed(stream: ClientStream): void {
    this.streams.delete(stream);
    if (this.uploads.size > 0) this.uploads.delete(stream);
    if (this.retired && this.streams.size === 0 && !this.session.closed) this.quic.closeWhenAcked(NO_ERROR);
  }

  /** The transport lets the server open no stream but a unidirectional one. */
  onStream(stream: QuicStream): void {
    try {
      this.session.onUnidirectionalStream(stream);
    } catch (error) {
      this.session.fail(error);
    }
  }

  onPull(): void {
    for (const stream of this.uploads) {
      if (this.quic.room <= 0) return this.quic.awaitRoom();
      this.uploads.delete(stream);
      stream.sendData();
    }
  }

  onStreamsAllowed(): void {
    this.owner.onChange(this);
  }

  onHandshakeComplete(): void {}

  onClose({ by, code, message }: CloseReason): void {
    const why = by === 'peer' ? `the server closed the connection with code 0x${code.toString(16)}` : message;
    const detail = by === 'peer' && message !== '' ? ` (${message})` : '';
    this.owner.onClosed(this, this.abandonStreams({ cause: 'closed', code, message: why + detail }));
  }

  onError({ code, message }: Http3Error): void {
    this.quic.close(code, message);
    this.abandonStreams({ cause: 'malformed', code, message: `the server sent ${message}` });
  }

  onGoAway(id: number): void {
    this.retired = true;
    this.owner.onChange(this);
    if (this.streams.size === 0) return this.quic.closeWhenAcked(NO_ERROR);
    const failure: Failure = { cause: 'going-away', code: REQUEST_CANCELLED, message: 'the server is going away' };
    for (const stream of this.streams.values()) if (stream.id >= id) stream.fail(failure, REQUEST_CANCELLED);
  }

  /** Returns the first failure that the connection had. */
  private abandonStreams(failure: Failure): Failure {
    this.failure ??= failure;
    this.session.closed = this.retired = true;
    for (const stream of this.streams.values()) stream.fail(this.failure, REQUEST_CANCELLED);
    return this.failure;
  }
}
