// The server's end of a socket. It decides what becomes of a datagram that belongs to no connection: RFC 9000 section
// 5.2.2.
import { createHmac } from 'node:crypto';
import type { QuicTls } from '../tls/quic/handshake.js';
import type { Connection } from './connection.js';
import { QuicEndpoint } from './endpoint/endpoint.js';
import { SHORTEST_RESET } from './endpoint/resets.js';
import { type ClientIds, writeRefusal, writeReset, writeRetry, writeVersionNegotiation } from './endpoint/stateless.js';
import { SALT_LENGTH, Tokens } from './endpoint/tokens.js';
import { CONNECTION_REFUSED, INVALID_TOKEN, NO_ERROR, PROTOCOL_VIOLATION, QuicError } from './errors.js';
import type { AddressPair, ServerHost } from './host.js';
import type { QuicOptions } from './options.js';
import { NEW_TOKEN } from './wire/frame-types.js';
import {
  EARLY_PACKET,
  type Header,
  INITIAL_PACKET,
  MIN_DATAGRAM,
  OTHER_VERSION,
  RESET_TOKEN_LENGTH,
  SHORT_PACKET,
} from './wire/header.js';
import { copyOf } from './wire/varint.js';

/** A client's first ID has at least this many random bytes: section 7.2. */
const SHORTEST_FIRST_ID = 8;
/** A reset of this size passes for a packet whatever the length of the peer's IDs. */
const FULL_RESET = 43;
/** Resets, refusals and version negotiations together, in a second. Retry packets are not counted. */
const ANSWERS_A_SECOND = 2000;
/**
 * The ports of services that answer any datagram, such as DNS, NTP and memcached. A datagram from one has a forged
 * source, and an answer could start an endless exchange: section 21.5.6.
 */
const REFLECTING_PORTS = new Set([0, 7, 17, 19, 53, 111, 123, 137, 138, 161, 389, 1900, 3702, 5353, 11211]);

export class QuicServer extends QuicEndpoint<ServerHost> {
  /** The connections by the ID that the client chose, or a Retry gave it. */
  private readonly byFirstId = new Map<string, Connection>();
  private readonly tokens: Tokens;
  private answers = 0;
  private answersSince = -Infinity;

  constructor(host: ServerHost, options: QuicOptions, tls: QuicTls) {
    super(host, options, tls, derive(host.secret, 'stateless reset'));
    this.tokens = new Tokens(derive(host.secret, 'address token'), () => host.wallClock());
  }

  onReady(connection: Connection): void {
    this.host.accept(connection);
  }

  onAddressProven(connection: Connection): void {
    const { notices, recovery, bytesAcked } = connection;
    // Half the window is safe, since it may have doubled in the last round trip.
    const rate = Math.min(recovery.congestion.window / 2, bytesAcked) / recovery.rtt.smoothed;
    notices.token = this.tokens.forLater(this.randomBytes(SALT_LENGTH), connection.remote(), rate);
    notices.raise(NEW_TOKEN);
  }

  onToken(): void {
    throw new QuicError(PROTOCOL_VIOLATION, 'a client sent NEW_TOKEN');
  }

  override forget(connection: Connection): void {
    super.forget(connection);
    const { retryId, originalId } = connection.handshake;
    const key = keyOf(retryId ?? originalId);
    if (this.byFirstId.get(key) === connection) this.byFirstId.delete(key);
  }

  protected onStranger(buffer: Buffer, header: Header, end: number, addresses: AddressPair, ecn: number): void {
    const { type, start, destinationAt, destinationEnd } = header;
    if (type === INITIAL_PACKET || type === EARLY_PACKET) {
      const known = this.byFirstId.get(keyOf(buffer.subarray(destinationAt, destinationEnd)));
      if (known !== undefined) return void known.receive(buffer, start, end, addresses, ecn, 0);
    }
    if (REFLECTING_PORTS.has(addresses.remote().port)) return;
    if (type === SHORT_PACKET) return this.reset(buffer, header, addresses);
    if (end - start < MIN_DATAGRAM || (type !== INITIAL_PACKET && type !== OTHER_VERSION)) return;
    const client = {
      source: copyOf(buffer, header.sourceAt, header.sourceEnd),
      destination: copyOf(buffer, destinationAt, destinationEnd),
    };
    if (type === OTHER_VERSION) {
      if (this.mayAnswer()) this.answer(addresses, (out, at) => writeVersionNegotiation(out, at, client));
    } else if (client.destination.length >= SHORTEST_FIRST_ID) {
      const connection = this.admit(client, buffer.subarray(header.tokenAt, header.tokenEnd), addresses);
      // Nothing is kept for a packet that does not decrypt.
      if (connection?.receive(buffer, start, end, addresses, ecn, 0) === false)
        connection.end({ by: 'timeout', application: false, code: NO_ERROR, message: 'the first packet was forged' });
    }
  }

  /** Returns a new connection, or null if the client has been answered or ignored. */
  private admit(client: ClientIds, token: Buffer, addresses: AddressPair): Connection | null {
    const { options, tokens, handshakes } = this;
    const admission = this.host.admit(addresses);
    if (admission === 'drop') return null;
    if (admission === 'refuse' || handshakes >= options.maxHandshakes)
      return this.refuse(client, CONNECTION_REFUSED, addresses);
    const retried = tokens.isForRetry(token);
    const originalId = retried ? tokens.readRetry(token, addresses.remote(), client.destination) : client.destination;
    if (originalId === null) return this.refuse(client, INVALID_TOKEN, addresses);
    const rate = retried ? null : tokens.readLater(token, addresses.remote());
    const validated = retried || rate !== null;
    if (!validated && (admission === 'retry' || options.retry || handshakes >= options.retryAbove))
      return this.retry(client, addresses);
    const retryId = retried ? client.destination : null;
    const connection = this.add(true, {
      addresses: addresses.keep(),
      validated,
      peerId: client.source,
      originalId,
      retryId,
    });
    connection.handshake.earlierRate = rate ?? 0;
    this.byFirstId.set(keyOf(client.destination), connection);
    return connection;
  }

  private retry(client: ClientIds, addresses: AddressPair): null {
    // The ID has no steering bytes, since any process that shares the secret can take the client's next packet.
    const id = this.randomBytes(this.host.idLength);
    const token = this.tokens.forRetry(this.randomBytes(SALT_LENGTH), addresses.remote(), id, client.destination);
    this.answer(addresses, (out, at) => writeRetry(out, at, client, { id, token }, this.tls));
    return null;
  }

  private refuse(client: ClientIds, code: number, addresses: AddressPair): null {
    if (this.mayAnswer()) this.answer(addresses, (out, at) => writeRefusal(out, at, client, code, this.tls));
    return null;
  }

  private reset(buffer: Buffer, { start, end, destinationAt, destinationEnd }: Header, addresses: AddressPair): void {
    // Being shorter than its cause, it cannot set off an endless exchange of resets: section 10.3.3.
    const size = Math.min(end - start - 1, FULL_RESET);
    if (size < SHORTEST_RESET || !this.host.onUnknownId(buffer, start, end, destinationAt, addresses)) return;
    if (!this.mayAnswer()) return;
    const token = this.resetTokenOf(buffer.subarray(destinationAt, destinationEnd));
    this.answer(addresses, (out, at) => writeReset(out, at, this.randomBytes(size - RESET_TOKEN_LENGTH), token));
  }

  private mayAnswer(): boolean {
    if (this.now - this.answersSince >= 1000) {
      this.answersSince = this.now;
      this.answers = 0;
    }
    return ++this.answers <= ANSWERS_A_SECOND;
  }

  private answer(addresses: AddressPair, write: (buffer: Buffer, start: number) => number): void {
    const { output } = this.host;
    const start = output.reserve();
    if (start < 0) return;
    const length = write(output.buffer, start) - start;
    output.commit(addresses, length, length, 0);
    this.askFlush();
  }
}

/** V8 hashes a string of digits without its seed, so a client could choose IDs that collide. The prefix prevents it. */
function keyOf(id: Buffer): string {
  return `#${id.toString('latin1')}`;
}

function derive(secret: Buffer, purpose: string): Buffer {
  return createHmac('sha256', secret).update(purpose).digest();
}
