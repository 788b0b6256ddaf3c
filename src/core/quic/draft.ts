// A packet that is being built where it will be sent from. It is encrypted only when its datagram is complete, since
// the last packet of a datagram may have to be padded.
import { APPLICATION, INITIAL } from '../tls/quic/handshake.js';
import { SAMPLE_END, type SealingKey, TAG_LENGTH } from '../tls/quic/keys.js';
import type { Connection } from './connection.js';
import type { SentPacket } from './recovery/sent-packet.js';
import type { Space } from './space.js';
import {
  HANDSHAKE_PACKET,
  INITIAL_PACKET,
  MAX_ID_LENGTH,
  writeCounted,
  writeLongStart,
  writeNumber,
  writePacketLength,
  writeShortHeader,
} from './wire/header.js';

/** The most that a header without a token, and a tag, can take. */
export const LONGEST_OVERHEAD = 1 + 4 + 2 * (1 + MAX_ID_LENGTH) + 2 + 2 + 4 + TAG_LENGTH;

export class Draft {
  start = 0;
  /** The end of the payload so far. */
  at = 0;
  /** Its record, if the peer must acknowledge it. */
  packet: SentPacket | null = null;
  private numberAt = 0;
  private space: Space | null = null;

  /** Where the packet will end, once it has its tag. It is never too short for header protection's sample. */
  get end(): number {
    return Math.max(this.at + TAG_LENGTH, this.numberAt + SAMPLE_END);
  }

  /** Writes the header. The number is used up only by `seal`. */
  begin(connection: Connection, space: Space, destination: Buffer, buffer: Buffer, start: number): void {
    const length = space.numberLength(1);
    if (space.level === APPLICATION) {
      this.numberAt = writeShortHeader(buffer, start, connection.phases.bit, destination, space.nextNumber, length);
    } else {
      const type = space.level === INITIAL ? INITIAL_PACKET : HANDSHAKE_PACKET;
      let at = writeLongStart(buffer, start, type, destination, connection.localIds.first);
      if (type === INITIAL_PACKET) at = writeCounted(buffer, at, connection.handshake.token);
      buffer[start] |= length - 1;
      // Two bytes for the length are filled in last.
      this.numberAt = at + 2;
      writeNumber(buffer, this.numberAt, space.nextNumber, length);
    }
    this.space = space;
    this.start = start;
    this.at = this.numberAt + length;
    this.packet = null;
  }

  /** Adds PADDING frames until the packet would end at `end`. */
  padTo(buffer: Buffer, end: number): void {
    const until = end - TAG_LENGTH;
    if (until <= this.at) return;
    if (until - this.at > 64) buffer.fill(0, this.at, until);
    else for (let { at } = this; at < until; at++) buffer[at] = 0;
    this.at = until;
  }

  /** Encrypts the packet, and returns its key, whose `protectHeaders` must follow. */
  seal(connection: Connection, buffer: Buffer): SealingKey {
    const { start, numberAt, end, packet } = this;
    const space = this.space as Space;
    const key = space.sealing as SealingKey;
    this.padTo(buffer, end);
    if (space.level !== APPLICATION) {
      writePacketLength(buffer, numberAt, end);
      connection.handshake.packetsSent++;
    }
    const number = space.nextNumber++;
    key.seal(buffer, start, numberAt, this.at, number);
    connection.counters.packetsSent++;
    this.space = this.packet = null;
    if (packet === null) return key;
    packet.number = number;
    packet.size = end - start;
    packet.sentAt = connection.endpoint.now;
    connection.recovery.onSent(space, packet);
    return key;
  }
}
