// Turns whatever a connection has to say into datagrams, as far as congestion, pacing and the amplification limit
// allow. Full datagrams follow one another in a train, which the kernel takes in one call.
import { APPLICATION, HANDSHAKE, INITIAL } from '../tls/quic/handshake.js';
import { type SealingKey, TAG_LENGTH } from '../tls/quic/keys.js';
import type { Connection } from './connection.js';
import { Draft, LONGEST_OVERHEAD } from './draft.js';
import { MAX_TRAIN_BYTES, MAX_TRAIN_DATAGRAMS } from './host.js';
import { NOTICE_ROOM } from './notices.js';
import type { Path } from './paths/path.js';
import { ECT0 } from './recovery/ecn.js';
import { Pacer } from './recovery/pacer.js';
import { ACK_ROOM } from './recovery/received.js';
import { SentPacket } from './recovery/sent-packet.js';
import { writeRun } from './run.js';
import { small } from './small.js';
import type { Space } from './space.js';
import { PING } from './wire/frame-types.js';
import { MIN_DATAGRAM } from './wire/header.js';
import { copyBytes } from './wire/varint.js';

/** The bytes that one connection may send before other connections are served. */
const FAIR_SHARE = 1024 * 1024;
/** Larger datagrams are tried only once a connection has had this much to send. */
const WORTH_PROBING = 4096;
/** An end that only acknowledges asks for an answer after this many packets, or when its ACK frames grow long. */
const MAX_SILENT_PACKETS = 100;
const LONG_ACK = 4;
/** The mean distance between packet numbers that are left out. It doubles from the first to the last. */
const SKIP_PERIOD = { first: 64, last: 4096 };

const drafts = [new Draft(), new Draft(), new Draft()];

export class Sender {
  /** When to go on with what has been held back by time alone. */
  resumeAt = Infinity;
  private readonly pacer = new Pacer();
  private paced = false;
  private silentPackets = 0;
  private skipPeriod = SKIP_PERIOD.first;
  /** Whether the train that is being built is marked for ECN, and the key that sealed its last packet. */
  private marked = false;
  private key: SealingKey | null = null;
  /** The application was asked for data in this turn, and gave none. */
  private starved = false;

  constructor(private readonly connection: Connection) {}

  /** Returns false if the socket is full. */
  send(now: number): boolean {
    const { connection } = this;
    const { recovery, handshake, counters, spaces, endpoint } = connection;
    const { output } = endpoint.host;
    const { congestion } = recovery;
    this.resumeAt = Infinity;
    this.starved = false;
    this.paced = handshake.confirmed && (connection.options.pacing || congestion.jumping);
    if (this.paced) this.pacer.refill(now, (congestion.pacingGain * congestion.window) / recovery.rtt.smoothed);
    if (handshake.confirmed) connection.phases.checkWear();
    if (handshake.confirmed && !this.probeSize(now)) return false;
    for (const limit = counters.bytesSent + FAIR_SHARE; connection.open;) {
      const start = output.reserve();
      if (start < 0) return false;
      if (!this.sendTrain(output.buffer, start, now)) break;
      if (counters.bytesSent < limit) continue;
      this.resumeAt = now;
      return true;
    }
    if (connection.open && this.hasContent(spaces[APPLICATION])) this.onHeldBack(now);
    return true;
  }

  /** The bytes that a 1-RTT packet on this path needs besides its frames. */
  overheadOn(path: Path): number {
    return 1 + path.peerId.bytes.length + 4 + TAG_LENGTH;
  }

  /** Sends frames in a datagram of their own, which is not tracked and is padded to `size`. Returns whether it left. */
  sendAlone(path: Path, frames: Buffer, size: number, packet: SentPacket | null = null): boolean {
    const { connection } = this;
    const { output } = connection.endpoint.host;
    const start = output.reserve();
    const space = connection.spaces[APPLICATION];
    if (start < 0 || space.sealing === null) return false;
    const [draft] = drafts;
    draft.begin(connection, space, path.peerId.bytes, output.buffer, start);
    draft.at = copyBytes(frames, 0, frames.length, output.buffer, draft.at);
    draft.padTo(output.buffer, start + size);
    draft.packet = packet;
    const length = draft.end - start;
    draft.seal(connection, output.buffer).protectHeaders();
    this.commit(path, length, length, 0);
    return true;
  }

  /** Chooses a packet number to leave out. A peer that acknowledges it is caught lying: RFC 9000 section 21.4. */
  planSkip(): void {
    const { spaces, endpoint } = this.connection;
    const chance = endpoint.randomBytes(2).readUInt16BE(0) % this.skipPeriod;
    spaces[APPLICATION].skipAt = spaces[APPLICATION].nextNumber + this.skipPeriod / 2 + chance;
    this.skipPeriod = Math.min(2 * this.skipPeriod, SKIP_PERIOD.last);
  }

  /** Returns whether another train may follow. */
  private sendTrain(buffer: Buffer, start: number, now: number): boolean {
    const { connection } = this;
    const { recovery, paths, handshake, outflow } = connection;
    const space = connection.spaces[APPLICATION];
    const size = recovery.size.current;
    const allowance = small(paths.allowance);
    const marked = (this.marked = handshake.confirmed && recovery.ecn.marking);
    const lastStart = start + Math.min(MAX_TRAIN_BYTES, MAX_TRAIN_DATAGRAMS * size) - size;
    let at = start;
    let length: number;
    do {
      if (outflow.queued >= 2 * size && allowance >= MAX_TRAIN_BYTES)
        at = this.sendRun(space, buffer, at, lastStart, now);
      if (connection.wantsRoom && outflow.queued < size && !this.starved) this.starved = !connection.pull();
      if (space.nextNumber >= space.skipAt) this.skip(space);
      const limit = at + Math.min(size, allowance - (at - start));
      length = connection.open ? this.writeDatagram(buffer, at, limit, now) - at : 0;
      at += length;
    } while (length === size && at <= lastStart && (!marked || recovery.ecn.marking));
    if (at === start) return false;
    this.key?.protectHeaders();
    this.key = null;
    this.commit(paths.current, at - start, Math.min(size, at - start), marked ? ECT0 : 0);
    if (!connection.isServer && connection.spaces[HANDSHAKE].nextNumber > 0) handshake.discard(INITIAL);
    return length === size || space.probes > 0 || !handshake.confirmed;
  }

  /**
   * Writes a run if it can, and returns the offset after it. It leaves room in the train for one more datagram, at
   * `lastStart` or before.
   */
  private sendRun(space: Space, buffer: Buffer, start: number, lastStart: number, now: number): number {
    const { connection, pacer } = this;
    const { recovery, handshake, notices } = connection;
    const size = recovery.size.current;
    const plain = space.probes === 0 && space.received.dueAt === Infinity && space.crypto.queue.first === null;
    if (!plain || notices.waiting || !handshake.confirmed || !connection.open || !recovery.admits(size)) return start;
    const bytes = Math.min(
      lastStart - start,
      recovery.congestion.window - recovery.inFlight,
      this.paced ? pacer.credit : Infinity,
    );
    const run = writeRun(
      connection,
      space,
      buffer,
      start,
      size,
      small(Math.min(bytes / size, space.skipAt - space.nextNumber)),
    );
    if (run === null) return start;
    run.marked = this.marked;
    if (this.marked) recovery.ecn.onMarked(run.count, true);
    if (this.paced) pacer.credit -= run.count * size;
    this.key = space.sealing;
    connection.onEliciting(now);
    return start + run.count * size;
  }

  /** Writes one packet of each level that has something to send, and returns the end of the datagram. */
  private writeDatagram(buffer: Buffer, start: number, limit: number, now: number): number {
    const { connection } = this;
    const { spaces, recovery, handshake } = connection;
    const room = limit - start;
    const allowed = recovery.admits(room) && (!this.paced || this.pacer.credit > 0);
    let count = 0;
    let at = start;
    let padded = false;
    for (let level = handshake.confirmed ? APPLICATION : INITIAL; level <= APPLICATION; level++) {
      const space = spaces[level];
      // Packets of a later level may fill the window, and the peer cannot acknowledge them until it has this level.
      const urgent = space.probes > 0 || (level !== APPLICATION && space.first === null);
      // An Initial packet that asks for an answer needs a datagram of the full size: RFC 9000 section 14.1.
      const mayElicit = (allowed || urgent) && (level !== INITIAL || room >= MIN_DATAGRAM);
      const draft = drafts[count];
      if (space.sealing === null || !this.compose(draft, space, buffer, at, limit, mayElicit, now)) continue;
      if (level === INITIAL) padded = !connection.isServer || draft.packet !== null;
      at = draft.end;
      count++;
    }
    if (padded) drafts[count - 1].padTo(buffer, (at = Math.max(at, start + MIN_DATAGRAM)));
    if (this.marked && count > 0) recovery.ecn.onMarked(1, drafts[0].packet !== null);
    for (let i = 0; i < count; i++) this.key = drafts[i].seal(connection, buffer);
    this.pacer.credit -= this.paced ? at - start : 0;
    return at;
  }

  /** Fills a packet that may reach to `limit`. Returns false if there is nothing to put in it. */
  private compose(
    draft: Draft,
    space: Space,
    buffer: Buffer,
    start: number,
    limit: number,
    mayElicit: boolean,
    now: number,
  ): boolean {
    const { connection } = this;
    const { received } = space;
    const eliciting = mayElicit && (space.probes > 0 || this.hasContent(space));
    if (!eliciting && received.dueAt > now) return false;
    if (limit - start < LONGEST_OVERHEAD + ACK_ROOM + (space.level === INITIAL ? connection.handshake.token.length : 0))
      return false;
    draft.begin(connection, space, connection.paths.current.peerId.bytes, buffer, start);
    const end = limit - TAG_LENGTH;
    const acknowledges = received.dueAt !== Infinity;
    // One byte is kept for a PING.
    if (acknowledges) draft.at = received.writeAck(buffer, draft.at, end - 1, now);
    if (!eliciting && !(mayElicit && this.wantsAnswer(space))) return acknowledges;
    const packet = new SentPacket();
    const framesAt = draft.at;
    let at = space.crypto.writeFrames(buffer, framesAt, end, packet);
    if (space.level === APPLICATION) {
      at = connection.notices.writeFrames(buffer, at, end, packet);
      at = connection.outflow.writeFrames(buffer, at, end, packet);
    }
    // What seemed to be waiting may have turned out to be stale, or to lack credit.
    if (at === framesAt && eliciting && space.probes === 0) return acknowledges;
    if (at === framesAt) buffer[at++] = PING;
    draft.at = at;
    // A datagram that is a little short would end the train.
    if (end - at < NOTICE_ROOM && this.hasContent(space)) draft.padTo(buffer, limit);
    packet.acknowledged = acknowledges ? received.largest : -1;
    packet.marked = this.marked;
    draft.packet = packet;
    this.silentPackets = 0;
    connection.onEliciting(now);
    return true;
  }

  private hasContent(space: Space): boolean {
    const { notices, outflow } = this.connection;
    return space.crypto.queue.first !== null || (space.level === APPLICATION && (outflow.sendable || notices.waiting));
  }

  /** Only the acknowledgement of an ACK frame lets later ones leave its ranges out: section 13.2.4. */
  private wantsAnswer(space: Space): boolean {
    if (space.level !== APPLICATION || space.first !== null) return false;
    return ++this.silentPackets > (space.received.rangesReported > LONG_ACK ? 1 : MAX_SILENT_PACKETS);
  }

  private onHeldBack(now: number): void {
    const { recovery, paths } = this.connection;
    const { congestion, inFlight, serial } = recovery;
    const { window } = congestion;
    if (inFlight + recovery.size.current > window) {
      congestion.onFull(serial);
      if (congestion.window > window) this.resumeAt = now;
    } else if (this.paced && this.pacer.credit <= 0 && paths.allowance >= MIN_DATAGRAM) {
      // A sender that only the pacer holds back is not short of data: RFC 9002 section 7.8.
      if (2 * inFlight >= window) congestion.onFull(serial);
      this.resumeAt = this.pacer.readyAt;
    }
  }

  /** Returns false if the socket is full. */
  private probeSize(now: number): boolean {
    const { recovery, paths, counters, outflow } = this.connection;
    const size = recovery.size.nextProbe(now);
    if (size === 0 || !paths.current.validated || counters.streamBytesSent + outflow.queued < WORTH_PROBING)
      return true;
    // Other packets must follow it, since it is their acknowledgements that show its loss.
    if (!outflow.sendable && !this.connection.wantsRoom) return true;
    if (!recovery.admits(size + MIN_DATAGRAM)) return true;
    const packet = new SentPacket();
    packet.sizeProbe = true;
    if (!this.sendAlone(paths.current, Buffer.of(PING), size, packet)) return false;
    recovery.size.onProbeSent();
    return true;
  }

  private skip(space: Space): void {
    // The last number that was left out is watched until the peer has passed it.
    if (space.largestAcked > space.skipped) space.skipped = space.nextNumber++;
    this.planSkip();
  }

  private commit(path: Path, length: number, segment: number, ecn: number): void {
    const { counters, endpoint } = this.connection;
    endpoint.host.output.commit(path.addresses, length, segment, ecn);
    path.sent += length;
    counters.bytesSent += length;
  }
}
