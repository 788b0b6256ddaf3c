// What a protocol that runs over QUIC sees: a connection and its streams.
//
// Bytes that are written to a connection leave in the order of writing, and are kept until the peer acknowledges them.
// So a protocol that has priorities holds its bulk data back, and writes it only while the connection has `room`.
// No sink is called from inside a call that is made to a connection or a stream.
import type { TlsInfo } from '../http/connection-info.js';
import type { Endpoint } from '../system/endpoint.js';

export interface QuicConnection {
  sink: ConnectionSink;
  /** The protocol that ALPN chose. */
  readonly protocol: string;
  /** Until this is true, whatever arrives is early data, which an attacker may have replayed. */
  readonly handshakeComplete: boolean;
  /** The bytes that could be written now and would leave soon. It may be negative. */
  readonly room: number;
  /** The stream bytes that the peer has acknowledged, so that a stall can be seen. */
  readonly bytesAcked: number;
  /** The milliseconds of silence after which the connection ends: the less of what the two ends want. */
  readonly idleTimeout: number;
  /** Asks for one call of `sink.onPull`, as soon as there is `room`. */
  awaitRoom(): void;
  /** Returns null if the peer allows no more for now. `sink.onStreamsAllowed` follows when it does. */
  openStream(unidirectional: boolean): QuicStream | null;
  /** Sends a packet that the peer must acknowledge, which keeps the connection from timing out. */
  ping(): void;
  /** Closes at once with an error code of the application. What is unsent or unacknowledged is dropped. */
  close(code: number, reason?: string): void;
  /** Closes once the peer has acknowledged all that was written. */
  closeWhenAcked(code: number): void;
  /** The peer's present address, which can change. */
  remote(): Endpoint;
  local(): Endpoint;
  tls(): TlsInfo | null;
  statistics(): Statistics;
}

export interface ConnectionSink {
  /** The peer has opened a stream. This must set its sink. Streams of one kind are announced in order. */
  onStream(stream: QuicStream): void;
  /** Answers `awaitRoom`. Write while there is `room`, and call `awaitRoom` again if more remains. */
  onPull(): void;
  /** The peer allows more streams than before. */
  onStreamsAllowed(): void;
  /** `handshakeComplete` has become true. This is called only if it was false when the connection was handed over. */
  onHandshakeComplete(): void;
  /** The last call, made exactly once. The sinks of open streams get no call of their own. */
  onClose(reason: CloseReason): void;
}

export interface QuicStream {
  readonly id: number;
  sink: StreamSink;
  /** The bytes that the peer's window for this stream still allows. More may be written, and then waits for it. */
  readonly window: number;
  /** Where the bytes go after `reserve`. */
  readonly buffer: Buffer;
  /**
   * Returns the offset in `buffer` at which up to `size` bytes may be put, so that a frame can be built or a file read
   * in place. `size` is at most `MAX_RESERVE`. Nothing else may be written to the connection until `commit`.
   */
  reserve(size: number): number;
  /** Sends the first `length` of the reserved bytes, which may be 0. `last` ends our side of the stream. */
  commit(length: number, last: boolean): void;
  /** Copies and sends any number of bytes. Writing to a stream that has ended or was reset does nothing. */
  write(source: Buffer, start: number, end: number, last: boolean): void;
  /** Says that `length` delivered bytes are no longer held, so the peer may send as many more. */
  consume(length: number): void;
  /** Raises the number of bytes that the peer may send beyond those consumed. */
  widenWindow(size: number): void;
  /** Abandons our side of the stream. */
  reset(code: number): void;
  /** Asks the peer to abandon its side. No more is delivered, and all that was delivered counts as consumed. */
  stopSending(code: number): void;
}

export interface StreamSink {
  /** Bytes in order, lent for this call. With `last`, the range may be empty. */
  onData(buffer: Buffer, start: number, end: number, last: boolean): void;
  /** The peer has abandoned its side. All that was delivered counts as consumed. */
  onReset(code: number): void;
  /** The peer wants no more. Our side has been reset with the same code. */
  onStopSending(code: number): void;
  /** The peer has raised `window`. */
  onWindow(): void;
  /**
   * Both sides have ended, and the peer has acknowledged ours. Delivered bytes that are still held must be consumed
   * even after this, or the connection's window shrinks for good.
   */
  onClose(): void;
}

export const MAX_RESERVE = 64 * 1024;

export interface CloseReason {
  /** `reset` is a stateless reset, and `timeout` is the idle or the handshake timeout. */
  readonly by: 'us' | 'peer' | 'timeout' | 'reset';
  /** Whether `code` is the application's, or else one of RFC 9000 section 20.1. */
  readonly application: boolean;
  readonly code: number;
  /** For people. The peer's own words are cut short, and hold only printable ASCII. */
  readonly message: string;
}

/** Times are in milliseconds. */
export interface Statistics {
  readonly version: number;
  readonly packetsReceived: number;
  readonly packetsUndecryptable: number;
  readonly packetsSent: number;
  readonly packetsLost: number;
  readonly packetsAcked: number;
  readonly bytesReceived: number;
  readonly bytesSent: number;
  readonly streamBytesSent: number;
  readonly streamBytesResent: number;
  readonly probeTimeouts: number;
  readonly keyUpdates: number;
  readonly migrations: number;
  readonly minimumRtt: number;
  readonly smoothedRtt: number;
  readonly rttVariance: number;
  readonly latestRtt: number;
  readonly congestionWindow: number;
  /** Infinity during the first slow start. */
  readonly slowStartThreshold: number;
  readonly lossEpisodes: number;
  /** The size of a full datagram. */
  readonly datagramSize: number;
}

export const IDLE_STREAM_SINK: StreamSink = {
  onData(): void {},
  onReset(): void {},
  onStopSending(): void {},
  onWindow(): void {},
  onClose(): void {},
};

export const IDLE_CONNECTION_SINK: ConnectionSink = {
  onStream(): void {},
  onPull(): void {},
  onStreamsAllowed(): void {},
  onHandshakeComplete(): void {},
  onClose(): void {},
};
