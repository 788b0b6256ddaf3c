// Takes a connection's datagrams apart into packets, and decrypts each: RFC 9000 section 12 and RFC 9001 section 5.
import { APPLICATION, HANDSHAKE, INITIAL } from '../tls/quic/handshake.js';
import { type OpeningKey, SAMPLE_END, TAG_LENGTH } from '../tls/quic/keys.js';
import type { Connection } from './connection.js';
import { AEAD_LIMIT_REACHED, PROTOCOL_VIOLATION, QuicError } from './errors.js';
import type { AddressPair } from './host.js';
import {
  ELICITING,
  IN_ANY,
  IN_EARLY,
  IN_HANDSHAKE,
  NOT_PROBING,
  REFUSED,
  readFrames,
  setPayload,
} from './read-frames.js';
import type { Space } from './space.js';
import { readRetry, readVersionNegotiation } from './unprotected.js';
import {
  EARLY_PACKET,
  HANDSHAKE_PACKET,
  Header,
  INITIAL_PACKET,
  KEY_PHASE,
  MIN_DATAGRAM,
  OTHER_VERSION,
  RETRY_PACKET,
  SHORT_PACKET,
  VERSION_NEGOTIATION,
  expandPacketNumber,
} from './wire/header.js';
import { copyOf, sameBytes } from './wire/varint.js';

/** Packets that come before their keys are held, up to this many and this many bytes. */
const MAX_HELD = 10;
const MAX_HELD_BYTES = 16 * 1024;
const RESERVED_BITS = { long: 0x0c, short: 0x18 };

const header = new Header();

export class Receiver {
  private held: Buffer[] = [];
  /** The datagram that is being read: its size, and the sequence number of our ID that it names. */
  private size = 0;
  private localSequence = 0;
  /** Its addresses, if they are not those of the current path. */
  private stranger: AddressPair | null = null;

  constructor(private readonly connection: Connection) {}

  /** Returns whether any of its packets was genuine. */
  receive(buffer: Buffer, start: number, end: number, addresses: AddressPair, ecn: number, sequence: number): boolean {
    const { connection } = this;
    const { current } = connection.paths;
    const known = current.addresses.equals(addresses);
    // Only a client may move, and only after the handshake: RFC 9000 section 9.
    if (!known && !(connection.isServer && connection.handshake.confirmed)) return false;
    if (known && !current.validated) current.received += end - start;
    connection.counters.bytesReceived += this.size = end - start;
    this.localSequence = sequence;
    this.stranger = known ? null : addresses;
    const { idLength } = connection.endpoint.host;
    let genuine = false;
    let idAt = 0;
    let idEnd = 0;
    for (let at = start; connection.open && header.read(buffer, at, end, idLength); at = header.end) {
      const { destinationAt, destinationEnd } = header;
      if (at === start) {
        idAt = destinationAt;
        idEnd = destinationEnd;
      } else if (buffer.compare(buffer, idAt, idEnd, destinationAt, destinationEnd) !== 0) {
        break;
      }
      genuine = this.readPacket(buffer, ecn) || genuine;
    }
    if (genuine && this.held.length > 0 && known) this.readHeld();
    return genuine;
  }

  /** Reads the packet that `header` describes. */
  private readPacket(buffer: Buffer, ecn: number): boolean {
    const { connection } = this;
    const { handshake, spaces, isServer } = connection;
    const { type } = header;
    if (type === SHORT_PACKET) {
      const space = spaces[APPLICATION];
      if (!handshake.complete || space.opening === null) return this.hold(buffer);
      return this.open(buffer, space, space.opening, ecn);
    }
    if (type === OTHER_VERSION) return false;
    if (type === RETRY_PACKET) return readRetry(connection, buffer, header);
    if (type === VERSION_NEGOTIATION) return readVersionNegotiation(connection, buffer, header);
    const named = isServer || connection.counters.packetsReceived > 0;
    if (named && !sameBytes(connection.peerIds.first.bytes, buffer, header.sourceAt, header.sourceEnd)) return false;
    if (type === INITIAL_PACKET && (isServer ? this.size < MIN_DATAGRAM : header.tokenEnd > header.tokenAt))
      return false;
    const space = spaces[type === INITIAL_PACKET ? INITIAL : type === HANDSHAKE_PACKET ? HANDSHAKE : APPLICATION];
    const key = type === EARLY_PACKET ? handshake.earlyKey : space.opening;
    if (key !== null) return this.open(buffer, space, key, ecn);
    // Once a server has answered the hello, it is known that no key for 0-RTT will come.
    const hopeless = type === EARLY_PACKET ? !isServer || spaces[HANDSHAKE].sealing !== null : space.discarded;
    return hopeless || handshake.confirmed ? false : this.hold(buffer);
  }

  private open(buffer: Buffer, space: Space, key: OpeningKey, ecn: number): boolean {
    const { connection } = this;
    const { counters, phases, handshake } = connection;
    const { now } = connection.endpoint;
    const { type, start, numberAt, end } = header;
    if (end < numberAt + SAMPLE_END) return false;
    const truncated = key.unprotectHeader(buffer, start, numberAt);
    const first = buffer[start];
    const numberLength = (first & 3) + 1;
    const number = expandPacketNumber(truncated, numberLength, space.received.largest + 1);
    const short = type === SHORT_PACKET;
    if (short) key = phases.keyFor(first & KEY_PHASE, number, now);
    if (!key.open(buffer, start, numberAt, end, number)) {
      if (++counters.packetsUndecryptable <= key.integrityLimit) return false;
      throw new QuicError(AEAD_LIMIT_REACHED, 'too many packets were forged');
    }
    if (space.received.isRepeat(number)) return true;
    if ((first & (short ? RESERVED_BITS.short : RESERVED_BITS.long)) !== 0)
      throw new QuicError(PROTOCOL_VIOLATION, "a header's reserved bits are set");
    if (short) {
      phases.onOpened(key, number, now);
      if (handshake.earlyKey !== null) handshake.discardEarlyKey();
    } else {
      this.onLongHeader(buffer);
    }
    counters.packetsReceived++;
    connection.onActivity(now);
    setPayload(buffer, numberAt + numberLength, end - TAG_LENGTH);
    this.readPayload(space, short ? IN_ANY : type === EARLY_PACKET ? IN_EARLY : IN_HANDSHAKE, number, ecn);
    return true;
  }

  private onLongHeader(buffer: Buffer): void {
    const { isServer, counters, peerIds, paths, handshake } = this.connection;
    if (!isServer && counters.packetsReceived === 0)
      peerIds.first.bytes = copyOf(buffer, header.sourceAt, header.sourceEnd);
    if (!isServer || header.type !== HANDSHAKE_PACKET) return;
    // Only a client that has had our Initial packet can have made this one: RFC 9000 section 8.1.
    paths.current.validated = true;
    handshake.discard(INITIAL);
  }

  private readPayload(space: Space, allowed: number, number: number, ecn: number): void {
    const { connection, stranger } = this;
    const { paths, options } = connection;
    const { now } = connection.endpoint;
    let path = paths.current;
    if (stranger !== null) {
      path = paths.pathOf(stranger, this.localSequence);
      path.received += this.size;
      this.size = 0;
    }
    path.localSequence = this.localSequence;
    const found = readFrames(connection, space, allowed, path);
    if ((found & REFUSED) !== 0 || !connection.open) return;
    if (path !== paths.current && (found & NOT_PROBING) !== 0 && number > space.received.largest)
      paths.moveTo(path, now);
    space.received.add(number, (found & ELICITING) !== 0, space.level === APPLICATION && options.delayAcks, ecn, now);
  }

  private hold(buffer: Buffer): boolean {
    const { held } = this;
    const bytes = held.reduce((sum, packet) => sum + packet.length, header.end - header.start);
    if (held.length < MAX_HELD && bytes <= MAX_HELD_BYTES) held.push(copyOf(buffer, header.start, header.end));
    return false;
  }

  /** Tries the held packets again. One of them may bring the keys for another. */
  private readHeld(): void {
    const { connection } = this;
    const { idLength } = connection.endpoint.host;
    for (let progress = true; progress;) {
      progress = false;
      for (const packet of this.held.splice(0))
        if (connection.open && header.read(packet, 0, packet.length, idLength) && this.readPacket(packet, 0))
          progress = true;
    }
  }
}
