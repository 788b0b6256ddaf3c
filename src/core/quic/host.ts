// What an endpoint needs from the code that owns its socket. The transport does no I/O and sets no timer: it is given
// datagrams and a clock, and it fills a buffer.
import type { Endpoint } from '../system/endpoint.js';
import type { TlsSite } from '../tls/options.js';
import type { QuicConnection } from './application.js';

/** The two ends between which a datagram travels. The one that comes with a datagram is lent. */
export interface AddressPair {
  remote(): Endpoint;
  local(): Endpoint;
  /** Called on a kept pair for each datagram that arrives, so it should allocate nothing. */
  equals(other: AddressPair): boolean;
  /** Returns a copy that outlives the call. */
  keep(): AddressPair;
}

/** The most bytes and datagrams in one train. The kernel's segmentation offload takes no more. */
export const MAX_TRAIN_BYTES = 65_000;
export const MAX_TRAIN_DATAGRAMS = 64;

/** Packets are built and encrypted in place, in trains of datagrams of one size for one peer. */
export interface DatagramOutput {
  readonly buffer: Buffer;
  /**
   * Returns an offset in `buffer` that has `MAX_TRAIN_BYTES` free after it, sending earlier trains if it must. Returns
   * -1 while the socket is full; call the endpoint's `flush` when it has room again. No `commit` need follow.
   */
  reserve(): number;
  /**
   * Queues the `length` bytes at the reserved offset. Each datagram has `segment` bytes, but the last may be shorter.
   * `ecn` is for the two ECN bits of the IP header. The pair may be a lent one. A datagram that cannot be sent may be
   * dropped, and one that is too large must be: the IP layer may not fragment it.
   */
  commit(addresses: AddressPair, length: number, segment: number, ecn: number): void;
}

export interface Host {
  readonly output: DatagramOutput;
  /** Milliseconds, with a fraction, on a clock that is never set. */
  now(): number;
  /** Asks for a call of the endpoint's `flush`, at the end of the turn. It is not asked again before that call. */
  wake(): void;
  /** The length of our connection IDs, from 8 to 20. */
  readonly idLength: number;
  /** Writes the steering bytes into a new ID, which is full of random bytes. It must leave the last four alone. */
  stampId(id: Buffer): void;
  /** Replaces the system's source of random bytes, so that a simulation can be repeated. */
  fillRandom?(bytes: Buffer): void;
}

/** `retry` has the client prove its address first. `refuse` tells it so, and `drop` says nothing. */
export type Admission = 'accept' | 'retry' | 'refuse' | 'drop';

export interface ServerHost extends Host {
  /**
   * At least 32 random bytes, from which the keys of tokens and stateless resets are derived. Every process that
   * serves the address must have the same, and so must their successors.
   */
  readonly secret: Buffer;
  /** Milliseconds since the epoch, for the age of tokens. */
  wallClock(): number;
  /**
   * Decides on a new connection, before any state is kept for it. The endpoint applies `retry` and the limits on
   * handshakes itself.
   */
  admit(addresses: AddressPair): Admission;
  /** The handshake is complete, or early data was accepted. This must set the connection's sink. */
  accept(connection: QuicConnection & { readonly site: TlsSite | null }): void;
  /**
   * A datagram that opens no connection has an ID that none of ours has. The ID starts at `idAt`. Returns whether to
   * answer with a stateless reset, which ends the connection. So it must return false if another process may hold it.
   */
  onUnknownId(buffer: Buffer, start: number, end: number, idAt: number, addresses: AddressPair): boolean;
}

/** What the owner of a socket calls. */
export interface DatagramEndpoint {
  /** Takes one datagram, which is lent and is decrypted in place. `ecn` has the two ECN bits of its IP header. */
  receive(buffer: Buffer, start: number, end: number, addresses: AddressPair, ecn: number): void;
  /** Runs the timers that are due, and writes whatever can be sent to the output. Read `deadline` afterwards. */
  flush(): void;
  /** When `flush` must next be called, by `now`, to within about a millisecond. Infinity if nothing is awaited. */
  readonly deadline: number;
  /** The connections that have not closed, including those that are still shaking hands. */
  readonly connectionCount: number;
  /** Closes every connection at once. A last `flush` tells their peers. */
  closeAll(): void;
}
