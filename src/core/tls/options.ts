// What a TLS listener is given. It holds the keys themselves, so only the master needs to read their files.
import type { Network, Transport } from '../net/transport.js';

export type TlsVersion = 'TLSv1' | 'TLSv1.1' | 'TLSv1.2' | 'TLSv1.3';

export interface TlsIdentity {
  certificateFile: string;
  keyFile: string;
  /** PEM: the leaf, then its chain. */
  certificate: string;
  key: string;
}

export interface TlsOptions {
  identities: TlsIdentity[];
  minVersion: TlsVersion;
  maxVersion: TlsVersion;
  /** An OpenSSL cipher list, for TLS 1.2 and older. */
  ciphers: string;
  tls13Ciphers: string[];
  serverChoosesCipher: boolean;
}

/** The options for the hosts that SNI names. A listener's first entry also serves every other name. */
export interface TlsSite {
  names: string[];
  options: TlsOptions;
}

export interface TlsTerminator {
  /** The network whose transports `accept` can take. */
  readonly network: Network;
  /**
   * Starts a handshake over `inner`, whose sink moves to the transport that is returned. `early` is input
   * that was already read. `ready` is given the ALPN protocol, or '', before any data is delivered.
   */
  accept(inner: Transport, early: Buffer | null, ready: (protocol: string) => void): Transport;
}

export const ALPN_PROTOCOLS = ['h2', 'http/1.1', 'http/1.0'];

/** AES-128-GCM is the cheapest where the CPU has AES. A client without it asks for ChaCha20 first, and gets it. */
export const DEFAULT_TLS13_CIPHERS = ['TLS_AES_128_GCM_SHA256', 'TLS_CHACHA20_POLY1305_SHA256', 'TLS_AES_256_GCM_SHA384'];
export const DEFAULT_CIPHERS = 'ECDHE+AES128+AESGCM:ECDHE+CHACHA20:ECDHE+AESGCM:DHE+AESGCM:ECDHE+AES:!AESCCM:!aNULL:!PSK:!DSS';

/** OpenSSL refuses TLS 1.0 and 1.1 above security level 0. */
export function cipherListOf({ ciphers, minVersion }: TlsOptions): string {
  return minVersion === 'TLSv1' || minVersion === 'TLSv1.1' ? `${ciphers}:@SECLEVEL=0` : ciphers;
}
