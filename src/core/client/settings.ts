// What a client is told, as plain data. Times are in milliseconds.

export interface TlsSettings {
  verify: boolean;
  /** PEM certificates to trust in place of Node's own. */
  ca: string | null;
  /** Base64 SHA-256 digests of public keys. If there are any, one must match. */
  pins: string[];
  sessionCache: { lifetime: number; capacity: number } | null;
}

export interface Http2Settings {
  /** How many requests in a hundred to an `https` origin try HTTP/2. All those to an `http` origin take it. */
  ratio: number;
  /** The most streams on one connection. */
  maxStreams: number;
}

export interface ClientSettings {
  /** For the name, the connection and the TLS handshake together. */
  connectTimeout: number;
  /** From the end of the request to the start of the response. */
  firstByteTimeout: number;
  /** For any other wait on the server. */
  ioTimeout: number;
  /** How long an idle connection is kept; 0 keeps none. */
  keepAliveTimeout: number;
  goingAwayRetries: number;
  /** A body waits for `100 Continue`. */
  expectContinue: boolean;
  /** A body is stored whole, and then sent with its length. */
  bufferRequests: boolean;
  /** Bytes of a response that may wait in memory for its reader. */
  readAhead: number;
  tls: TlsSettings;
  /** Set for a client whose origins are spoken to in HTTP/2, which `Client.loadHttp2` must prepare. */
  http2?: Http2Settings;
}

export const DEFAULT_SETTINGS: ClientSettings = {
  connectTimeout: 30_000,
  firstByteTimeout: 30_000,
  ioTimeout: 30_000,
  keepAliveTimeout: 2000,
  goingAwayRetries: 3,
  expectContinue: false,
  bufferRequests: false,
  readAhead: 64 * 1024,
  tls: { verify: true, ca: null, pins: [], sessionCache: { lifetime: 86_400_000, capacity: 4096 } },
};

export const DEFAULT_MAX_STREAMS = 100;
