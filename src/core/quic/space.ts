// One space of packet numbers, with its keys and all that was sent and received in it: RFC 9000 section 12.3.
import type { CryptoLevel } from '../tls/quic/handshake.js';
import type { OpeningKey, SealingKey } from '../tls/quic/keys.js';
import type { Connection } from './connection.js';
import { Received } from './recovery/received.js';
import type { SentPacket } from './recovery/sent-packet.js';
import { CryptoStream } from './streams/crypto-stream.js';

export class Space {
  sealing: SealingKey | null = null;
  opening: OpeningKey | null = null;
  /** Its keys are gone for good. */
  discarded = false;
  readonly received = new Received();
  readonly crypto: CryptoStream;

  nextNumber = 0;
  /** The last number that was left out, and the next that will be, to catch a peer that acknowledges blindly. */
  skipped = -1;
  skipAt = Infinity;
  largestAcked = -1;
  /** The packets in flight, from the oldest. */
  first: SentPacket | null = null;
  last: SentPacket | null = null;
  lastSentAt = 0;
  /** When the oldest packet that has been overtaken will count as lost. */
  lossAt = Infinity;
  /** How many packets are to be sent after a probe timeout, whatever the congestion window says. */
  probes = 0;

  constructor(
    connection: Connection,
    readonly level: CryptoLevel,
  ) {
    this.crypto = new CryptoStream(connection, level);
  }

  /** The bytes that the numbers of the next `count` packets need, for the peer to tell what they stand for. */
  numberLength(count: number): number {
    return this.nextNumber + count - this.largestAcked > 0x4000 ? 4 : 2;
  }

  append(packet: SentPacket): void {
    if (this.last === null) this.first = packet;
    else this.last.next = packet;
    this.last = packet;
    this.lastSentAt = packet.sentAt;
  }

  /** Unlinks the packet that follows `previous`, and returns the one after it. */
  remove(previous: SentPacket | null, packet: SentPacket): SentPacket | null {
    const { next } = packet;
    if (previous === null) this.first = next;
    else previous.next = next;
    if (next === null) this.last = previous;
    packet.next = null;
    return next;
  }

  /** Leaves the first `count` packets of a run in its record, and puts a record of the others after it. */
  split(run: SentPacket, count: number): void {
    const rest = run.split(count);
    rest.next = run.next;
    run.next = rest;
    if (this.last === run) this.last = rest;
  }

  setKeys(sealing: SealingKey | null, opening: OpeningKey | null): void {
    this.sealing?.free();
    this.opening?.free();
    this.sealing = sealing;
    this.opening = opening;
  }
}
