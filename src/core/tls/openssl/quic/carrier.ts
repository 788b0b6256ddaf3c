// A carrier takes handshake messages to OpenSSL, and collects what OpenSSL makes of them, with no TLS records on the wire.
// There is one for OpenSSL 3.5's interface (interface-carrier.ts) and one for earlier versions (record-carrier.ts).
import type { CryptoLevel } from '../../quic/handshake.js';

/** What OpenSSL has produced and the handshake has not yet passed on. The arrays are indexed by level. */
export class Products {
  readonly output: Buffer[][] = [[], [], []];
  readonly readSecrets: (Buffer | null)[] = [null, null, null, null];
  readonly writeSecrets: (Buffer | null)[] = [null, null, null, null];
  peerParameters: Buffer | null = null;
  /** The description of the alert that OpenSSL would send, or -1. */
  alert = -1;

  wipe(): void {
    for (const secret of [...this.readSecrets, ...this.writeSecrets]) secret?.fill(0);
  }
}

export interface Carrier {
  /** Gives OpenSSL one whole message, or none, and returns what SSL_do_handshake does. */
  advance(level: CryptoLevel, message: Buffer | null): number;
  /** The SSL object is freed first, by its owner. */
  free(): void;
}

export interface CarrierKind {
  /** Sets an SSL_CTX up for carriers of this kind. */
  prepare(context: number): void;
  /** `session` is a new SSL object, and `parameters` are this end's transport parameters. */
  attach(session: number, isServer: boolean, parameters: Buffer, products: Products): Carrier;
  /** Lets a server's session accept 0-RTT, and issue tickets for it. Absent where OpenSSL cannot. */
  enableEarlyData?(session: number): void;
}
