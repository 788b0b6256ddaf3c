// One QUIC connection, in either role. It holds the parts together, and owns their order and the connection's end.
//
// A datagram or a call from the application only changes state, and wakes the connection. `service` then runs once at
// the end of the turn, so that the acknowledgements and answers of a whole turn share their packets.
import type { TlsInfo } from '../http/connection-info.js';
import type { Endpoint } from '../system/endpoint.js';
import { fault } from '../system/turn.js';
import type { TlsSite } from '../tls/options.js';
import { APPLICATION, HANDSHAKE, INITIAL } from '../tls/quic/handshake.js';
import {
  type CloseReason,
  type ConnectionSink,
  IDLE_CONNECTION_SINK,
  type QuicConnection,
  type QuicStream,
  type Statistics,
} from './application.js';
import { Counters } from './counters.js';
import type { QuicEndpoint } from './endpoint/endpoint.js';
import { INTERNAL_ERROR, NO_ERROR, QuicError } from './errors.js';
import { Farewell } from './farewell.js';
import { Handshaker } from './handshaker.js';
import type { AddressPair } from './host.js';
import { KeyPhases } from './key-phases.js';
import { Notices } from './notices.js';
import type { QuicOptions } from './options.js';
import { LocalIds } from './paths/local-ids.js';
import { Path } from './paths/path.js';
import { Paths } from './paths/paths.js';
import { PeerIds } from './paths/peer-ids.js';
import { Receiver } from './receiver.js';
import { Recovery } from './recovery/recovery.js';
import { Sender } from './sender.js';
import { small } from './small.js';
import { Space } from './space.js';
import { Outflow } from './streams/outflow.js';
import { ReassemblyAccount } from './streams/reassembly.js';
import { Streams } from './streams/streams.js';
import { PING } from './wire/frame-types.js';
import { VERSION_1 } from './wire/header.js';
import { ABSENT_PARAMETERS, type Parameters } from './wire/parameters.js';

/** The application is offered no more at a time, so that its bytes are still in the processor's cache when they leave. */
const MOST_ROOM = 96 * 1024;
/** It is offered this much beyond the congestion window, so that it need not read a file a packet at a time. */
const READ_AHEAD = { least: 4096, most: 32 * 1024 };
/** Where jumpstart is on, the client is given a token with its rate after this many bytes, and at each doubling. */
const FIRST_RATE_REPORT = 64 * 1024;

/** How a connection is first addressed. */
export interface Beginning {
  readonly addresses: AddressPair;
  /** Whether the peer is known to be at its address. */
  readonly validated: boolean;
  readonly peerId: Buffer;
  readonly originalId: Buffer;
  readonly retryId: Buffer | null;
}

export class Connection implements QuicConnection {
  sink: ConnectionSink = IDLE_CONNECTION_SINK;
  open = true;
  bytesAcked = 0;
  wantsRoom = false;
  peer: Readonly<Parameters> = ABSENT_PARAMETERS;
  readonly options: QuicOptions;
  readonly counters = new Counters();
  readonly reassembly = new ReassemblyAccount();
  readonly spaces: readonly Space[];
  readonly phases: KeyPhases;
  readonly notices: Notices;
  readonly outflow: Outflow;
  readonly streams: Streams;
  readonly recovery: Recovery;
  readonly localIds: LocalIds;
  readonly peerIds: PeerIds;
  readonly paths: Paths;
  readonly sender: Sender;
  readonly handshake: Handshaker;
  private readonly receiver: Receiver;

  /** For the endpoint: whether it awaits `service`, and its place and time in the heap of deadlines. */
  woken = false;
  heapIndex = -1;
  heapTime = Infinity;

  private reason: CloseReason | null = null;
  private farewell: Farewell | null = null;
  /** The application's code, if it wants to close once all is acknowledged, or else -1. */
  private closingCode = -1;
  /** The idle timeout runs from the last packet that came, or the first that we sent after it: RFC 9000 section 10.1. */
  private activeAt: number;
  private awaitingAnswer = false;
  private recoveryAt = Infinity;
  private nextRateReport = FIRST_RATE_REPORT;

  constructor(
    readonly endpoint: QuicEndpoint,
    readonly isServer: boolean,
    beginning: Beginning,
  ) {
    this.options = endpoint.options;
    this.activeAt = endpoint.now;
    this.spaces = [new Space(this, INITIAL), new Space(this, HANDSHAKE), new Space(this, APPLICATION)];
    this.phases = new KeyPhases(this, this.spaces[APPLICATION]);
    this.notices = new Notices(this);
    this.outflow = new Outflow(this);
    this.streams = new Streams(this);
    this.recovery = new Recovery(this);
    this.peerIds = new PeerIds(this, beginning.peerId);
    this.paths = new Paths(this, new Path(beginning.addresses, this.peerIds.first));
    this.paths.current.validated = beginning.validated;
    this.sender = new Sender(this);
    this.receiver = new Receiver(this);
    this.handshake = new Handshaker(this, beginning.originalId, beginning.retryId);
    this.localIds = new LocalIds(this);
  }

  get protocol(): string {
    return this.handshake.tls?.protocol ?? '';
  }

  get site(): TlsSite | null {
    return this.handshake.tls?.site ?? null;
  }

  get handshakeComplete(): boolean {
    return this.handshake.complete;
  }

  get idleTimeout(): number {
    return Math.min(this.options.idleTimeout || Infinity, this.peer.idleTimeout || Infinity);
  }

  get room(): number {
    if (!this.open) return 0;
    const { recovery, outflow } = this;
    const { window } = recovery.congestion;
    const free = Math.min(Math.max(window - recovery.inFlight, 0), MOST_ROOM);
    const ahead = Math.min(Math.max(window / 4, READ_AHEAD.least), READ_AHEAD.most);
    return small(Math.min(free + ahead - outflow.queued, outflow.room));
  }

  awaitRoom(): void {
    this.wantsRoom = true;
    this.wake();
  }

  openStream(unidirectional: boolean): QuicStream | null {
    return this.open ? this.streams.open(unidirectional) : null;
  }

  ping(): void {
    this.notices.raise(PING);
  }

  close(code: number, message = ''): void {
    this.end({ by: 'us', application: true, code, message });
  }

  closeWhenAcked(code: number): void {
    this.closingCode = code;
    this.wake();
  }

  remote(): Endpoint {
    return this.paths.current.addresses.remote();
  }

  local(): Endpoint {
    return this.paths.current.addresses.local();
  }

  tls(): TlsInfo | null {
    return this.handshake.tls?.info ?? null;
  }

  statistics(): Statistics {
    const { rtt, congestion, size } = this.recovery;
    return {
      version: VERSION_1,
      ...this.counters,
      minimumRtt: Math.min(rtt.minimum, rtt.smoothed),
      smoothedRtt: rtt.smoothed,
      rttVariance: rtt.variance,
      latestRtt: rtt.latest,
      congestionWindow: Math.floor(congestion.window),
      slowStartThreshold: Math.floor(congestion.threshold),
      datagramSize: size.current,
    };
  }

  /** Takes a datagram that names our ID with this sequence number. Returns whether it was genuine. */
  receive(buffer: Buffer, start: number, end: number, addresses: AddressPair, ecn: number, sequence: number): boolean {
    this.wake();
    if (!this.open) {
      this.farewell?.onDatagram(end - start, addresses);
      return true;
    }
    // Any datagram can change that deadline, since even a forged one raises the amplification limit.
    this.recoveryAt = 0;
    try {
      return this.receiver.receive(buffer, start, end, addresses, ecn, sequence);
    } catch (error) {
      this.onError(error);
      return true;
    }
  }

  wake(): void {
    if (!this.woken) this.endpoint.wake(this);
  }

  /** Runs the timers that are due, and sends what there is to send. Returns false if the socket is full. */
  service(now: number): boolean {
    let sent = true;
    try {
      if (this.open) this.runTimers(now);
      if (this.open) sent = this.send(now);
    } catch (error) {
      this.onError(error);
    }
    if (!this.open) return this.linger(now);
    this.recoveryAt = this.recovery.deadline();
    const ackAt = this.spaces[APPLICATION].received.dueAt;
    const soonest = Math.min(this.idleAt(), this.handshake.deadline, this.recoveryAt, this.paths.deadline);
    // An acknowledgement that is overdue waits for something other than time.
    this.endpoint.deadlines.advance(this, Math.min(soonest, this.sender.resumeAt, ackAt > now ? ackAt : Infinity));
    return sent;
  }

  /** Asks the application for more to send. Returns whether it gave any. */
  pull(): boolean {
    const { outflow } = this;
    const before = outflow.queued;
    if (this.room <= 0) return false;
    this.wantsRoom = false;
    // An exception must not leave the sender with half a train.
    try {
      this.sink.onPull();
    } catch (error) {
      this.onError(error);
    }
    return outflow.queued > before;
  }

  onActivity(now: number): void {
    this.activeAt = now;
    this.awaitingAnswer = false;
  }

  onEliciting(now: number): void {
    if (!this.awaitingAnswer) this.activeAt = now;
    this.awaitingAnswer = true;
  }

  /** Closes with one of the transport's error codes. */
  fail(code: number, message: string): void {
    this.end({ by: 'us', application: false, code, message });
  }

  onError(error: unknown): void {
    if (error instanceof QuicError) return this.fail(error.code, error.message);
    fault(error);
    this.fail(INTERNAL_ERROR, 'internal error');
  }

  /** Stops all work. The peer and the application are told when the connection is next served. */
  end(reason: CloseReason): void {
    if (!this.open) return;
    this.open = false;
    this.reason = reason;
    this.wake();
  }

  /** Gives back the keys and the memory. */
  release(): void {
    for (const space of this.spaces) {
      space.setKeys(null, null);
      space.crypto.discard();
      space.first = space.last = null;
    }
    this.phases.free();
    this.handshake.discardEarlyKey();
    this.handshake.tls?.free();
    this.outflow.close();
    this.reassembly.close();
    this.streams.close();
    this.peerIds.release();
  }

  private runTimers(now: number): void {
    const { handshake, recovery, paths } = this;
    if (now >= this.idleAt()) return this.timeOut('the connection was idle for too long');
    if (
      !handshake.confirmed &&
      (now >= handshake.deadline || handshake.packetsSent >= this.options.maxHandshakePackets)
    )
      return this.timeOut('the handshake took too long');
    if (now >= this.recoveryAt && now >= recovery.deadline()) recovery.onTimeout(now);
    if (paths.busy) paths.service(now);
  }

  private send(now: number): boolean {
    const { streams, outflow, sender } = this;
    if (this.bytesAcked >= this.nextRateReport && this.options.jumpstartMax > 0) {
      this.nextRateReport = 2 * this.bytesAcked;
      this.endpoint.onAddressProven(this);
    }
    streams.settle();
    let sent = sender.send(now);
    // Sending may have run into the peer's limit, or had the application finish a stream.
    while (sent && this.open && (outflow.reportBlocked(this.wantsRoom) || streams.settle())) sent = sender.send(now);
    if (this.closingCode >= 0 && outflow.settled && !this.wantsRoom) this.close(this.closingCode);
    return sent;
  }

  private idleAt(): number {
    return this.activeAt + Math.max(this.idleTimeout, 3 * this.recovery.timeout);
  }

  private timeOut(message: string): void {
    this.end({ by: 'timeout', application: false, code: NO_ERROR, message });
  }

  private linger(now: number): boolean {
    const { endpoint } = this;
    if (this.farewell === null) {
      const reason = this.reason as CloseReason;
      this.farewell = new Farewell(this, reason);
      this.release();
      endpoint.onClosed(this, reason);
    }
    const sent = this.farewell.send();
    if (now >= this.farewell.until) endpoint.forget(this);
    else endpoint.deadlines.advance(this, this.farewell.until);
    return sent;
  }
}
