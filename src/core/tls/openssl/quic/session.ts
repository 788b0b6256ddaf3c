// The SSL object of one QUIC handshake, which lives only until that completes or fails.
import { CRYPTO_ERROR, HandshakeFailure, INTERNAL_ERROR } from '../../quic/failure.js';
import type { CryptoLevel } from '../../quic/handshake.js';
import { takeError } from '../openssl.js';
import { ssl } from './calls.js';
import { type Carrier, Products } from './carrier.js';
import { carriers } from './carriers.js';
import { type QuicSuite, quicSuite } from './key-schedule.js';

const ERROR_WANT_READ = 2;
const VERIFIED = 0;
const VERIFY_NONE = 0;

export class QuicSession {
  readonly address: number;
  readonly products: Products = new Products();
  private readonly carrier: Carrier;

  /** `context` has been through `prepareForQuic`. */
  constructor(context: number, isServer: boolean, parameters: Buffer) {
    this.address = ssl.SSL_new(context);
    if (this.address === 0) throw takeError(ssl, 'QUIC');
    try {
      if (isServer) ssl.SSL_set_accept_state(this.address);
      else ssl.SSL_set_connect_state(this.address);
      this.carrier = carriers().attach(this.address, isServer, parameters, this.products);
    } catch (error) {
      ssl.SSL_free(this.address);
      throw error;
    }
  }

  /** Returns true if OpenSSL calls the handshake done, and false if it waits for input. Throws if it has failed. */
  advance(level: CryptoLevel, message: Buffer | null): boolean {
    const result = this.carrier.advance(level, message);
    if (result === 1) return true;
    const { alert } = this.products;
    if (alert < 0 && ssl.SSL_get_error(this.address, result) === ERROR_WANT_READ) return false;
    const { message: reason } = takeError(ssl, 'TLS');
    const verdict = ssl.SSL_get_verify_result(this.address);
    const isAboutCertificate = verdict !== VERIFIED && ssl.SSL_get_verify_mode(this.address) !== VERIFY_NONE;
    throw new HandshakeFailure(
      alert < 0 ? INTERNAL_ERROR : CRYPTO_ERROR + alert,
      isAboutCertificate ? `${reason}: ${ssl.X509_verify_cert_error_string(verdict)}` : reason,
    );
  }

  suite(): QuicSuite {
    return quicSuite(ssl.SSL_CIPHER_get_protocol_id(ssl.SSL_get_current_cipher(this.address)));
  }

  /** The secrets in `products` are left for their owner to use or wipe. */
  free(): void {
    ssl.SSL_free(this.address);
    this.carrier.free();
  }
}
