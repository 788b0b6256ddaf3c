import { DEFAULT_TLS13_CIPHERS, type TlsOptions } from '../options.js';

/** Those of a site's TLS 1.3 suites whose packets we can protect: all but the CCM ones. */
export function quicCiphers(options: TlsOptions): string[] {
  return options.tls13Ciphers.filter((name) => DEFAULT_TLS13_CIPHERS.includes(name));
}

/** Why no QUIC handshake can succeed under these settings, or null. */
export function whySettingsRefuseQuic(options: TlsOptions): string | null {
  if (options.maxVersion !== 'TLSv1.3') return 'QUIC needs TLS 1.3, which maximum-version forbids';
  return quicCiphers(options).length === 0 ? 'QUIC needs a suite in cipher-suite-tls1.3 that is not CCM' : null;
}
