/**
 * - `unreachable`: the name was not found, or no connection was made.
 * - `connect-timeout`: no connection was made in time.
 * - `tls`: the handshake failed, or the certificate was refused.
 * - `going-away`: the server said `599 Going Away`, or turned a stream of HTTP/2 away, more often than it may be asked
 *   again.
 * - `closed`: the connection ended before the response did.
 * - `reset`: the server reset the request's stream of HTTP/2.
 * - `timeout`: the server was silent, or took nothing, for too long.
 * - `malformed`: the response is not valid HTTP.
 * - `request-body`: the request's own body failed.
 * - `too-large`: the response is larger than the caller would hold, or the request's head than the server takes.
 * - `cancelled`: the caller gave up, or closed the client.
 */
export type ClientErrorCode =
  | 'unreachable'
  | 'connect-timeout'
  | 'tls'
  | 'going-away'
  | 'closed'
  | 'reset'
  | 'timeout'
  | 'malformed'
  | 'request-body'
  | 'too-large'
  | 'cancelled';

/** A request that got no whole response. The message names the server and the cause. */
export class ClientError extends Error {
  override readonly name = 'ClientError';

  constructor(
    readonly code: ClientErrorCode,
    server: string,
    /** The message without the server's name. */
    readonly reason: string,
  ) {
    super(`${server}: ${reason}`);
  }
}

export class StreamReset extends ClientError {
  /** `codeName` is the name of the error code in RFC 9113 section 7, such as `CANCEL`. */
  constructor(
    server: string,
    readonly codeName: string,
  ) {
    super('reset', server, `it reset the stream with ${codeName}`);
  }
}

/** No connection was made, so another server may be tried. */
export function isConnectFailure({ code }: ClientError): boolean {
  return code === 'unreachable' || code === 'connect-timeout' || code === 'tls';
}

/** What a gateway answers in place of the response (RFC 9110 section 15.6). */
export function gatewayStatus({ code }: ClientError): number {
  if (code === 'too-large') return 431;
  return code === 'timeout' || code === 'connect-timeout' ? 504 : code === 'going-away' ? 503 : 502;
}
