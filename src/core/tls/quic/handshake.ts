// The TLS handshake of a QUIC connection (RFC 9001 section 4), as the transport sees it: bytes in, calls out.
//
// Nothing here waits. A worker holds every certificate and ticket key, and stands still while Neverbleed signs. So a
// sink is called only from within `start` and `receive`, and never while OpenSSL is running.
import type { TlsInfo } from '../../http/connection-info.js';
import type { TlsSite } from '../options.js';
import type { OpeningKey, PublicProtection, SealingKey } from './keys.js';

/** The levels of encryption that carry CRYPTO frames. Each has its own space of packet numbers. */
export const INITIAL = 0;
export const HANDSHAKE = 1;
export const APPLICATION = 2;
/** The level of 0-RTT packets, which share their numbers with APPLICATION and carry no CRYPTO frames. */
export const EARLY = 3;

export type CryptoLevel = typeof INITIAL | typeof HANDSHAKE | typeof APPLICATION;
export type KeyLevel = typeof HANDSHAKE | typeof APPLICATION | typeof EARLY;

/** Buffers and keys that are given to a sink belong to it. It may free the handshake from within any of these calls. */
export interface HandshakeSink {
  /** Bytes to send in CRYPTO frames. The sealing key of their level has come before them. */
  onCryptoData(level: CryptoLevel, data: Buffer): void;
  /** A server has its APPLICATION key after its first flight, so it can answer 0-RTT requests at once. */
  onSealingKey(level: KeyLevel, key: SealingKey): void;
  /**
   * A server is given an EARLY key only if it accepts 0-RTT, and the APPLICATION key only just before `onComplete`
   * (section 5.7).
   */
  onOpeningKey(level: KeyLevel, key: OpeningKey): void;
  /** The peer's transport parameters, still encoded. They come once, before any EARLY or APPLICATION key. */
  onPeerParameters(parameters: Buffer): void;
  /** The peer's Finished has been verified. A server's session ticket may come before or after this call. */
  onComplete(): void;
  /** `code` is QUIC's error code: 0x100 plus a TLS alert, or PROTOCOL_VIOLATION and the like. No call follows. */
  onFailure(code: number, reason: string): void;
}

export interface Handshake {
  /** The ALPN protocol, and the facts that logs show. They are set before any EARLY or APPLICATION key is given. */
  readonly protocol: string;
  readonly info: TlsInfo | null;
  /** The `ssl` attribute that the client's hello chose. Null until then, and in a client. */
  readonly site: TlsSite | null;
  /** Makes a client write its hello. It does nothing in a server. */
  start(): void;
  /**
   * Takes the next bytes of a level's CRYPTO stream, in order and once each, cut anywhere. They are lent. Go on calling
   * it after `onComplete`, since it judges what comes then too.
   */
  receive(level: CryptoLevel, data: Buffer): void;
  /** Call it when the connection ends. A handshake that completes or fails has already given back OpenSSL's memory. */
  free(): void;
}

/** What one end of QUIC connections needs of TLS: a listener's certificates, or a client's trust in one server. */
export interface QuicTls extends PublicProtection {
  /**
   * `parameters` are this end's transport parameters, encoded. They are kept, and must not change. A server passes the
   * client's IP address too, in any one spelling and without the port. It accepts no 0-RTT without it.
   */
  createHandshake(parameters: Buffer, sink: HandshakeSink, clientAddress?: string): Handshake;
}

export interface QuicClientOptions {
  /** A name or an IP address. A name is sent as SNI, and the certificate must be for it. */
  host: string;
  /** The ALPN protocols to offer. */
  protocols: string[];
  /** False to accept any certificate. */
  verify: boolean;
  /** PEM. The authorities to trust in place of Node's own. */
  ca?: string;
}
