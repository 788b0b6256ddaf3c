// The public shape of a JavaScript handler. It is narrower than Exchange, which stays ours to change.

export interface HandlerRequest {
  readonly method: string;
  readonly scheme: 'http' | 'https';
  /** The host and port that the client asked for. */
  readonly authority: string;
  /** Path and query, as received. */
  readonly target: string;
  /** The whole path, decoded and normalised. */
  readonly path: string;
  /** With its `?`, or ''. */
  readonly query: string;
  /** The key in `paths` that the handler stands under. */
  readonly mount: string;
  readonly protocol: 'HTTP/1.0' | 'HTTP/1.1' | 'HTTP/2' | 'HTTP/3';
  /** The client's IP address, which follows `trusted-proxies`; '' on a Unix socket. */
  readonly address: string;
  /** Aborted when the client leaves before the response is sent. */
  readonly signal: AbortSignal;
  /** Repeated fields are joined with commas. */
  header(name: string): string | undefined;
  /** Lower-case names and their values, in order. */
  headers(): [name: string, value: string][];
  /** A variable from `setenv`, or REMOTE_USER after `basic-auth`. */
  env(name: string): string | undefined;
  /** The body as it arrives. It can be read once. */
  body(): AsyncIterable<Uint8Array>;
  /** The whole body. Past `limit` bytes, 1 MiB unless given, it rejects with an error that is answered with 413. */
  bytes(limit?: number): Promise<Uint8Array>;
  text(limit?: number): Promise<string>;
}

export interface HandlerResponse {
  /** 200 unless given. */
  status?: number;
  /** A list makes one field for each item, as Set-Cookie needs. */
  headers?: Record<string, string | readonly string[]> | Iterable<readonly [string, string]>;
  /** Bytes must not change once they are handed over. */
  body?: string | Uint8Array | AsyncIterable<string | Uint8Array> | null;
}

/** Returning undefined passes the request to the next handler. An exception is logged, and answered with 500. */
export type Handler = (request: HandlerRequest) => HandlerResponse | undefined | Promise<HandlerResponse | undefined>;
