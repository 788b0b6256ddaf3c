// Why a handshake ends, as one of QUIC's error codes: RFC 9000 section 20.1.

export const PROTOCOL_VIOLATION = 0x0a;
export const CRYPTO_BUFFER_EXCEEDED = 0x0d;
/** A TLS alert's code is its description plus this: RFC 9001 section 4.8. */
export const CRYPTO_ERROR = 0x100;
export const UNEXPECTED_MESSAGE = CRYPTO_ERROR + 10;
export const HANDSHAKE_FAILURE = CRYPTO_ERROR + 40;
export const DECODE_ERROR = CRYPTO_ERROR + 50;
export const PROTOCOL_VERSION = CRYPTO_ERROR + 70;
export const INTERNAL_ERROR = CRYPTO_ERROR + 80;
export const MISSING_EXTENSION = CRYPTO_ERROR + 109;
export const NO_APPLICATION_PROTOCOL = CRYPTO_ERROR + 120;

export class HandshakeFailure extends Error {
  constructor(
    readonly code: number,
    reason: string,
  ) {
    super(reason);
  }
}
