// Whether this process can speak QUIC. Asking costs less than loading the rest, so a plan may do it.
import { getFips } from 'node:crypto';
import { messageOf } from '../../../system/errors.js';
import { ffi, whyNoFfi } from '../../../system/ffi.js';
import { canCallOpenSsl } from '../direct.js';

/** The TLS extension that carries QUIC's transport parameters: RFC 9001 section 8.2. */
export const PARAMETERS_EXTENSION = 0x39;

/** Null if it can. */
export function whyNoQuic(): string | null {
  if (ffi === null || !canCallOpenSsl) return whyNoFfi ?? `OpenSSL ${process.versions.openssl} is not version 3`;
  // A validated module must derive the keys and choose the nonces itself.
  if (getFips() !== 0) return 'FIPS mode is on';
  try {
    const ownsExtension = ffi.bindNumeric('int SSL_extension_supported(unsigned int)')(PARAMETERS_EXTENSION) === 1;
    if (hasQuicInterface() || !ownsExtension) return null;
    return `this Node is built with quictls (OpenSSL ${process.versions.openssl}), unlike the latest Node 20, 22 and 24`;
  } catch (error) {
    return `this Node does not export its OpenSSL: ${messageOf(error)}`;
  }
}

/** Whether OpenSSL has its interface for QUIC, which came in 3.5. Without it there is no 0-RTT. */
export function hasQuicInterface(): boolean {
  try {
    return ffi?.bindNumeric('int SSL_set_quic_tls_cbs(ptr, ptr, ptr)') !== undefined;
  } catch {
    return false;
  }
}
