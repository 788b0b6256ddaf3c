// The settings of an endpoint, as plain JSON. Sizes are in bytes, and times in milliseconds.

export interface QuicOptions {
  readonly idleTimeout: number;
  readonly handshakeTimeout: number;
  /** The handshake may also take no more than this many round trips, each counted as 25 ms at least. */
  readonly handshakeTimeoutRtts: number;
  /** The handshake fails once it has sent this many Initial and Handshake packets. */
  readonly maxHandshakePackets: number;
  /** How many times the bytes that came from an unproven address may be sent to it. */
  readonly amplificationLimit: number;
  /** Whether every client must prove its address before any state is kept for it. */
  readonly retry: boolean;
  /** With this many handshakes in progress, new clients must prove their address. */
  readonly retryAbove: number;
  /** With this many, they are refused. */
  readonly maxHandshakes: number;
  /** The streams that the peer may have open at once. */
  readonly maxBidirectionalStreams: number;
  readonly maxUnidirectionalStreams: number;
  /** What the peer may send on a stream beyond what was consumed, until `widenWindow` raises it. */
  readonly streamWindow: number;
  /** The same for all of a connection's streams together. */
  readonly connectionWindow: number;
  /** The largest datagram that we take, and that path MTU discovery tries to send. At least 1,200. */
  readonly maxDatagramSize: number;
  /** Whether our packets are marked as able to take ECN signals. The peer's marks are reported in any case. */
  readonly ecn: boolean;
  readonly congestionControl: 'cubic' | 'reno';
  /** The first congestion window, in packets. */
  readonly initialWindow: number;
  readonly pacing: boolean;
  /** Whether the congestion window stops growing while there is too little data to fill it. */
  readonly respectAppLimited: boolean;
  /** The packets that a new connection may send, paced over one round trip, in place of slow start. 0 is off. */
  readonly jumpstartDefault: number;
  /** The most packets for the same, when the client's token tells the rate of its last connection. 0 is off. */
  readonly jumpstartMax: number;
  /** Whether an acknowledgement may wait up to 25 ms for a second packet, or for data to travel with. */
  readonly delayAcks: boolean;
}

export const DEFAULT_QUIC_OPTIONS: QuicOptions = {
  idleTimeout: 30_000,
  handshakeTimeout: 30_000,
  handshakeTimeoutRtts: 400,
  maxHandshakePackets: 1000,
  amplificationLimit: 3,
  retry: false,
  retryAbove: 128,
  maxHandshakes: 1024,
  maxBidirectionalStreams: 100,
  maxUnidirectionalStreams: 10,
  streamWindow: 64 * 1024,
  connectionWindow: 16 * 1024 * 1024,
  maxDatagramSize: 1472,
  ecn: true,
  congestionControl: 'cubic',
  initialWindow: 10,
  pacing: true,
  respectAppLimited: true,
  jumpstartDefault: 0,
  jumpstartMax: 0,
  delayAcks: true,
};
