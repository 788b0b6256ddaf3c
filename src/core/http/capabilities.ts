// What a client's connection can do. Features ask this, and never which version of HTTP it speaks, so that a new
// protocol needs no change to them.

export interface Capabilities {
  /** Several requests may be in progress on the connection at once. */
  readonly multiplexes: boolean;
  /** Responses can be pushed, if the client allows it. */
  readonly pushes: boolean;
  /** A body of unknown length can be sent without closing the connection to end it. */
  readonly streams: boolean;
  /** Whether trailers can follow a body. With 'unsized', they can only if the head gives no Content-Length. */
  readonly trailers: 'always' | 'unsized' | 'never';
  /**
   * Whether 1xx responses can be sent. With 'risky', the protocol has them, but many clients take the first response
   * for the final one.
   */
  readonly informational: 'safe' | 'risky' | 'never';
}

export const HTTP_1_0: Capabilities = {
  multiplexes: false,
  pushes: false,
  streams: false,
  trailers: 'never',
  informational: 'never',
};
export const HTTP_1_1: Capabilities = {
  multiplexes: false,
  pushes: false,
  streams: true,
  trailers: 'unsized',
  informational: 'risky',
};
export const HTTP_2: Capabilities = {
  multiplexes: true,
  pushes: true,
  streams: true,
  trailers: 'always',
  informational: 'safe',
};
export const HTTP_3: Capabilities = { ...HTTP_2, pushes: false };
