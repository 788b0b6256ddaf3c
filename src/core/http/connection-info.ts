// What a request can know of the connection that it came on.
import type { Endpoint } from '../system/endpoint.js';

export interface TlsInfo {
  readonly version: string;
  /** OpenSSL's name. */
  readonly cipher: string;
  readonly cipherBits: number;
  readonly resumed: boolean;
  /** Base64, or '' if the session has none. */
  readonly sessionId: string;
  /** Lower-case SNI, or ''. */
  readonly serverName: string;
}

export type Scheme = 'http' | 'https';

export interface ConnectionInfo {
  readonly id: number;
  readonly acceptedAt: number;
  readonly scheme: Scheme;
  /** The `ssl` attribute that the handshake followed. */
  readonly tlsSite: TlsSiteInfo | null;
  /** The Alt-Svc value that names the listener's QUIC twin, if it has one. */
  readonly altSvc?: string;
  /** Over HTTP/2, the microseconds that the client took to acknowledge our settings, once it has. */
  roundTrip?: number;
  remote(): Endpoint;
  local(): Endpoint;
  tls(): TlsInfo | null;
  /** Runs `closer` when the connection closes. Absent for a request that was made inside the server. */
  whenClosed?(closer: () => void): void;
}

/** The part of an `ssl` attribute that says how the handshake checked the client's certificate. */
export interface TlsSiteInfo {
  readonly options: { readonly clientCaFile: string | null; readonly clientCrlFile: string | null };
}
