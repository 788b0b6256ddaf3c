// Runs a connection's handshake: passes bytes to TLS, installs and discards keys, and checks the peer's transport
// parameters. See RFC 9000 section 7 and RFC 9001 section 4.
import {
  APPLICATION,
  type CryptoLevel,
  EARLY,
  HANDSHAKE,
  type Handshake,
  type HandshakeSink,
  INITIAL,
  type KeyLevel,
} from '../tls/quic/handshake.js';
import type { OpeningKey, SealingKey } from '../tls/quic/keys.js';
import type { Connection } from './connection.js';
import { PROTOCOL_VIOLATION, QuicError, TRANSPORT_PARAMETER_ERROR } from './errors.js';
import { ACTIVE_PEER_IDS, PeerId } from './paths/peer-ids.js';
import { HANDSHAKE_DONE } from './wire/frame-types.js';
import { RESET_TOKEN_LENGTH } from './wire/header.js';
import { PREFERRED_ID_LENGTH_AT, Parameters, decodeParameters, encodeParameters } from './wire/parameters.js';

/** A round trip counts as this long at least, so that a busy peer nearby has time for its handshake. */
const LEAST_RTT = 25;
export const NO_TOKEN: Buffer = Buffer.alloc(0);

export class Handshaker implements HandshakeSink {
  /** It is made only when a genuine packet has come. */
  tls: Handshake | null = null;
  complete = false;
  /** Both ends know that it is complete: RFC 9001 section 4.1.2. */
  confirmed = false;
  /** Whether the application has been given the connection. */
  started = false;
  /** For 0-RTT packets, if a server accepts them. */
  earlyKey: OpeningKey | null = null;
  /** What a client puts in its Initial packets. */
  token = NO_TOKEN;
  /** The bytes a millisecond that the client's last connection reached, if its token tells. */
  earlierRate = 0;
  packetsSent = 0;
  private readonly beganAt: number;

  /** `originalId` is the destination of the client's first packet, and `retryId` the one that a Retry gave it. */
  constructor(
    private readonly connection: Connection,
    readonly originalId: Buffer,
    public retryId: Buffer | null,
  ) {
    this.beganAt = connection.endpoint.now;
    this.makeInitialKeys();
  }

  get deadline(): number {
    if (this.confirmed) return Infinity;
    const { options, recovery } = this.connection;
    const rtt = Math.max(recovery.rtt.smoothed, LEAST_RTT);
    return this.beganAt + Math.min(options.handshakeTimeout, options.handshakeTimeoutRtts * rtt);
  }

  /** Whether the peer is free of its amplification limit, as a client always is. */
  get peerKnowsOurAddress(): boolean {
    return this.confirmed || this.connection.isServer || this.connection.spaces[HANDSHAKE].largestAcked >= 0;
  }

  begin(): Handshake {
    const { connection } = this;
    return (this.tls ??= connection.endpoint.tls.createHandshake(
      this.ownParameters(),
      this,
      connection.remote().address,
    ));
  }

  receive(level: CryptoLevel, data: Buffer): void {
    const { connection } = this;
    if (connection.open) this.begin().receive(level, data);
    if (this.started || !connection.open) return;
    if (!this.complete && (this.earlyKey === null || connection.spaces[APPLICATION].sealing === null)) return;
    this.started = true;
    connection.endpoint.onReady(connection);
  }

  /** A client starts again, with the server's token and ID: RFC 9000 section 17.2.5.2. */
  onRetry(id: Buffer, token: Buffer): void {
    const { peerIds, recovery, spaces, endpoint } = this.connection;
    this.retryId = peerIds.first.bytes = id;
    this.token = token;
    this.makeInitialKeys();
    recovery.abandon(spaces[INITIAL], true, endpoint.now);
  }

  onCryptoData(level: CryptoLevel, data: Buffer): void {
    this.connection.spaces[level].crypto.write(data);
  }

  onSealingKey(level: KeyLevel, key: SealingKey): void {
    if (level === EARLY) key.free();
    else this.connection.spaces[level].sealing = key;
  }

  onOpeningKey(level: KeyLevel, key: OpeningKey): void {
    if (level === EARLY) this.earlyKey = key;
    else this.connection.spaces[level].opening = key;
  }

  onPeerParameters(encoded: Buffer): void {
    try {
      this.adopt(decodeParameters(encoded, !this.connection.isServer));
    } catch (error) {
      this.connection.onError(error);
    }
  }

  onComplete(): void {
    const { connection } = this;
    if (!connection.open) return;
    this.complete = true;
    connection.endpoint.handshakes--;
    if (connection.isServer) {
      connection.notices.raise(HANDSHAKE_DONE);
      this.confirm();
    }
    if (this.started) connection.sink.onHandshakeComplete();
  }

  onFailure(code: number, reason: string): void {
    this.connection.fail(code, reason);
  }

  onHandshakeDone(): void {
    if (this.connection.isServer) throw new QuicError(PROTOCOL_VIOLATION, 'a client sent HANDSHAKE_DONE');
    if (!this.confirmed) this.confirm();
  }

  /** RFC 9001 section 4.9. */
  discard(level: CryptoLevel): void {
    const { spaces, recovery, endpoint } = this.connection;
    const space = spaces[level];
    if (space.discarded) return;
    space.discarded = true;
    space.setKeys(null, null);
    space.crypto.discard();
    recovery.abandon(space, false, endpoint.now);
  }

  discardEarlyKey(): void {
    this.earlyKey?.free();
    this.earlyKey = null;
  }

  private makeInitialKeys(): void {
    const { endpoint, isServer, spaces } = this.connection;
    const keys = endpoint.tls.initialKeys(this.retryId ?? this.originalId, isServer ? 'server' : 'client');
    spaces[INITIAL].setKeys(keys.sealing, keys.opening);
  }

  private confirm(): void {
    const { localIds, recovery, options, peer, endpoint, sender } = this.connection;
    this.confirmed = true;
    this.discard(INITIAL);
    this.discard(HANDSHAKE);
    localIds.replenish();
    sender.planSkip();
    recovery.size.restart(Math.min(options.maxDatagramSize, peer.maxDatagramSize));
    const { current: unit } = recovery.size;
    const known = Math.min(this.earlierRate * recovery.rtt.minimum, options.jumpstartMax * unit);
    recovery.congestion.planJump(known > 0 ? known : options.jumpstartDefault * unit);
    endpoint.onAddressProven(this.connection);
  }

  private ownParameters(): Buffer {
    const { options, localIds, isServer, endpoint } = this.connection;
    const own = new Parameters();
    own.idleTimeout = Math.ceil(options.idleTimeout);
    own.maxDatagramSize = options.maxDatagramSize;
    own.maxData = options.connectionWindow;
    own.ownStreamWindow = own.peerStreamWindow = own.oneWayStreamWindow = options.streamWindow;
    own.maxBidirectional = options.maxBidirectionalStreams;
    own.maxUnidirectional = options.maxUnidirectionalStreams;
    own.activeIdLimit = ACTIVE_PEER_IDS;
    own.sourceId = localIds.first;
    if (isServer) {
      own.originalId = this.originalId;
      own.retryId = this.retryId;
      own.resetToken = endpoint.resetTokenOf(localIds.first);
    }
    return encodeParameters(own);
  }

  private adopt(peer: Parameters): void {
    const { connection } = this;
    const { peerIds, streams, outflow, endpoint } = connection;
    // The IDs travelled without protection, so the handshake vouches for them here: RFC 9000 section 7.3.
    const vouched =
      same(peer.sourceId, peerIds.first.bytes) &&
      (connection.isServer || (same(peer.originalId, this.originalId) && same(peer.retryId, this.retryId)));
    if (!vouched) throw new QuicError(TRANSPORT_PARAMETER_ERROR, "the connection IDs differ from the packets' own");
    connection.peer = peer;
    outflow.limit = peer.maxData;
    streams.allow(0, peer.maxBidirectional);
    streams.allow(1, peer.maxUnidirectional);
    peerIds.first.resetToken = peer.resetToken?.toString('latin1') ?? '';
    endpoint.resets.watch(peerIds.first.resetToken, connection);
    // A client stays at the address that it was given, but the ID that comes with a preferred one is good anywhere.
    const rest = peer.preferredAddress?.subarray(PREFERRED_ID_LENGTH_AT + 1);
    if (rest === undefined) return;
    const idLength = rest.length - RESET_TOKEN_LENGTH;
    peerIds.add(new PeerId(1, rest.subarray(0, idLength), rest.toString('latin1', idLength)), 0);
  }
}

function same(a: Buffer | null, b: Buffer | null): boolean {
  return a === null || b === null ? a === b : a.equals(b);
}
