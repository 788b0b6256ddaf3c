// Learns from acknowledgements and timers which packets have arrived and which are lost: RFC 9002 section 6.
import { APPLICATION, HANDSHAKE, INITIAL } from '../../tls/quic/handshake.js';
import type { Connection } from '../connection.js';
import { PROTOCOL_VIOLATION, QuicError } from '../errors.js';
import { small } from '../small.js';
import type { Space } from '../space.js';
import type { AckFrame } from '../wire/ack-frame.js';
import { MIN_DATAGRAM } from '../wire/header.js';
import { Congestion } from './congestion.js';
import { DatagramSize } from './datagram-size.js';
import { Ecn } from './ecn.js';
import { Rtt } from './rtt.js';
import type { SentPacket } from './sent-packet.js';

/** A packet is lost when one that was sent this many later has arrived. */
const REORDERING = 3;
/** Congestion is persistent when all that was sent in this many probe timeouts is lost. */
const PERSISTENT = 3;
/** After this many timeouts in a row, the path may have stopped carrying large datagrams. */
const TIMEOUTS_TO_SHRINK = 3;
/** A peer that provokes tiny packets, and acknowledges none, could otherwise fill a large window with their records. */
const MAX_IN_FLIGHT = 8192;

export class Recovery {
  rtt = new Rtt();
  congestion: Congestion;
  readonly ecn: Ecn;
  readonly size = new DatagramSize();
  inFlight = 0;
  private packetsInFlight = 0;
  /** The serial number of the last packet that must be acknowledged. */
  serial = -1;
  /** The probe timeouts since the last acknowledgement. */
  private timeouts = 0;
  /** The time from which a client with nothing in flight waits before it prods the server. */
  private quietSince = 0;
  /** The space whose timer `deadline` found to be the first. */
  private urgent: Space | null = null;

  constructor(private readonly connection: Connection) {
    this.congestion = new Congestion(connection.options);
    this.ecn = new Ecn(connection.options.ecn);
  }

  /** The probe timeout without backing off, which is also the measure of other waits. */
  get timeout(): number {
    return this.rtt.timeout + this.connection.peer.maxAckDelay;
  }

  /** Whether a packet of this size fits in the congestion window. */
  admits(size: number): boolean {
    return this.inFlight + size <= this.congestion.window && this.packetsInFlight < MAX_IN_FLIGHT;
  }

  onSent(space: Space, packet: SentPacket): void {
    packet.serial = this.serial + 1;
    this.serial += packet.count;
    space.append(packet);
    this.inFlight += packet.count * packet.size;
    this.packetsInFlight += packet.count;
    if (space.probes > 0) space.probes--;
  }

  onAck(space: Space, ack: AckFrame, now: number): void {
    const { connection, congestion, inFlight } = this;
    const { bounds } = ack;
    const largest = bounds[0];
    if (largest >= space.nextNumber || ack.has(space.skipped))
      throw new QuicError(PROTOCOL_VIOLATION, 'a packet that was never sent is acknowledged');
    const advances = largest > space.largestAcked;
    if (advances) space.largestAcked = largest;
    let newest: SentPacket | null = null;
    let previous: SentPacket | null = null;
    let growth = 0;
    let marked = 0;
    for (let packet = space.first, i = 2 * ack.count - 2; packet !== null && packet.number <= largest;) {
      while (bounds[i] < packet.number) i -= 2;
      const missing = packet.number < bounds[i + 1];
      this.trim(space, packet, (missing ? bounds[i + 1] : bounds[i] + 1) - packet.number);
      if (missing) {
        packet = (previous = packet).next;
        continue;
      }
      newest = packet;
      if (congestion.counts(packet.serial)) growth += packet.count * packet.size;
      if (packet.marked) marked += packet.count;
      packet = space.remove(previous, packet);
      this.onAcked(space, newest);
    }
    if (newest !== null && newest.number + newest.count > largest)
      this.rtt.add(now - newest.sentAt, this.delayOf(space, ack), now);
    if (advances && space.level === APPLICATION && this.ecn.onAck(marked, ack.marks))
      this.onCongestion(newest?.lastSerial ?? this.serial);
    if (advances || newest !== null) this.detectLosses(space, now);
    if (newest === null) return;
    congestion.onAcked(
      congestion.isCut(newest.serial) ? 0 : growth,
      newest.lastSerial,
      inFlight,
      now,
      this.rtt.smoothed,
    );
    this.quietSince = now;
    if (connection.handshake.peerKnowsOurAddress) this.timeouts = 0;
  }

  /** When `onTimeout` must be called: appendix A.8. */
  deadline(): number {
    const { spaces, handshake, paths, peer } = this.connection;
    const first = handshake.confirmed ? APPLICATION : INITIAL;
    let soonest = Infinity;
    for (let level = first; level <= APPLICATION; level++) {
      if (spaces[level].lossAt >= soonest) continue;
      this.urgent = spaces[level];
      soonest = spaces[level].lossAt;
    }
    // A probe could not be sent to an address that is not proven, until more comes from it.
    if (soonest !== Infinity || paths.allowance < MIN_DATAGRAM) return soonest;
    const backoff = 1 << Math.min(this.timeouts, 20);
    for (let level = first; level <= (handshake.confirmed ? APPLICATION : HANDSHAKE); level++) {
      const space = spaces[level];
      if (space.first === null) continue;
      const due = space.lastSentAt + (this.rtt.timeout + (level === APPLICATION ? peer.maxAckDelay : 0)) * backoff;
      if (due >= soonest) continue;
      this.urgent = space;
      soonest = due;
    }
    if (soonest !== Infinity || handshake.peerKnowsOurAddress) return soonest;
    // The server may be waiting at its amplification limit: section 6.2.2.1.
    this.urgent = spaces[spaces[HANDSHAKE].sealing === null ? INITIAL : HANDSHAKE];
    return this.quietSince + this.rtt.timeout * backoff;
  }

  onTimeout(now: number): void {
    const { spaces, counters } = this.connection;
    const space = this.urgent as Space;
    if (space.lossAt !== Infinity) return this.detectLosses(space, now);
    counters.probeTimeouts++;
    this.quietSince = now;
    if (++this.timeouts === TIMEOUTS_TO_SHRINK) this.size.restart();
    if (space.level === APPLICATION) this.ecn.onTimeout();
    this.probe(space);
    if (space.level === INITIAL && spaces[HANDSHAKE].first !== null) this.probe(spaces[HANDSHAKE]);
  }

  /** Forgets the packets in flight, without taking them as a sign of congestion. With `again`, their frames are resent. */
  abandon(space: Space, again: boolean, now: number): void {
    for (let packet = space.first; packet !== null; packet = space.remove(null, packet)) {
      this.land(packet);
      if (packet.sizeProbe) this.size.onProbeLost(packet.size, now);
      if (again) this.requeue(space, packet);
    }
    space.lossAt = Infinity;
    space.probes = this.timeouts = 0;
    this.quietSince = now;
  }

  /** What was learnt of the old path says nothing of the new: RFC 9000 section 9.4. */
  onNewPath(now: number): void {
    this.abandon(this.connection.spaces[APPLICATION], true, now);
    this.rtt = new Rtt();
    this.congestion = new Congestion(this.connection.options);
    this.size.restart();
    this.ecn.onNewPath();
  }

  private land(packet: SentPacket): void {
    this.inFlight -= packet.count * packet.size;
    this.packetsInFlight -= packet.count;
  }

  /** Makes sure that a record stands for `count` packets at most. */
  private trim(space: Space, packet: SentPacket, count: number): void {
    if (count >= packet.count) return;
    space.split(packet, small(count));
    if (packet.pieces !== null) this.connection.outflow.countPiece();
  }

  private onAcked(space: Space, packet: SentPacket): void {
    const { counters, notices, outflow } = this.connection;
    this.land(packet);
    counters.packetsAcked += packet.count;
    if (packet.acknowledged >= 0) space.received.onAckAcked(packet.acknowledged);
    if (packet.sizeProbe) {
      this.size.onProbeAcked(packet.size);
      this.congestion.setPacketSize(this.size.current);
    } else if (packet.size > MIN_DATAGRAM) {
      this.size.onLargeAcked();
    }
    if (packet.notices !== null) notices.onAcked(packet);
    for (let piece = packet.takePieces(); piece !== null; piece = piece.next)
      if (piece.stream !== null) outflow.onAcked(piece);
  }

  /** How long the peer held its acknowledgement back, in milliseconds: section 5.3. */
  private delayOf(space: Space, ack: AckFrame): number {
    const { peer, handshake } = this.connection;
    const delay = space.level === INITIAL ? 0 : (ack.delay * (1 << peer.ackDelayExponent)) / 1000;
    return handshake.confirmed ? Math.min(delay, peer.maxAckDelay) : delay;
  }

  private detectLosses(space: Space, now: number): void {
    const { largestAcked, skipped } = space;
    space.lossAt = Infinity;
    let newest = -1;
    let runBegan = Infinity;
    let persistent = false;
    let large = false;
    for (let packet = space.first; packet !== null && packet.number < largestAcked; packet = space.first) {
      const overtaken = largestAcked - packet.number - (packet.number < skipped && skipped < largestAcked ? 1 : 0);
      const lostAt = packet.sentAt + this.rtt.lossDelay;
      if (overtaken < REORDERING && lostAt > now) {
        space.lossAt = lostAt;
        break;
      }
      if (lostAt > now) this.trim(space, packet, overtaken - REORDERING + 1);
      space.remove(null, packet);
      this.land(packet);
      if (packet.sizeProbe) {
        this.size.onProbeLost(packet.size, now);
        continue;
      }
      this.connection.counters.packetsLost += packet.count;
      this.requeue(space, packet);
      large ||= packet.size > MIN_DATAGRAM;
      // A gap in the serial numbers is a packet that arrived.
      if (packet.serial !== newest + 1) runBegan = Infinity;
      if (packet.sentAt > this.rtt.measuredAt) runBegan = Math.min(runBegan, packet.sentAt);
      persistent ||= packet.sentAt - runBegan > PERSISTENT * this.timeout;
      newest = packet.lastSerial;
    }
    if (newest < 0) return;
    if (large) this.size.onLargeLost();
    this.onCongestion(newest);
    if (persistent) this.congestion.onPersistentCongestion();
  }

  private onCongestion(serial: number): void {
    if (this.congestion.onCongestion(serial, this.serial)) this.connection.counters.lossEpisodes++;
  }

  /** Has two packets sent, which carry what the oldest in flight did. Those stay in flight, but empty. */
  private probe(space: Space): void {
    space.probes = space.first === null ? 1 : 2;
    let wanted = space.level === APPLICATION ? 2 : Infinity;
    for (let packet = space.first; packet !== null && wanted > 0; packet = packet.next) {
      this.trim(space, packet, 1);
      if (packet.hasContent) wanted--;
      this.requeue(space, packet);
    }
  }

  private requeue(space: Space, packet: SentPacket): void {
    const { notices, outflow } = this.connection;
    notices.onLost(packet);
    for (let piece = packet.takePieces(); piece !== null;) {
      const { next } = piece;
      if (piece.stream === null) space.crypto.queue.push(piece);
      else outflow.onLost(piece);
      piece = next;
    }
  }
}
