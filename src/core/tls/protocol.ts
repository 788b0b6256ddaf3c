// What the TLS service in the master and its workers say to each other.

export interface KeyPair {
  /** PEM: the leaf, then its chain. */
  certificate: string;
  key: string;
}

export interface Staple {
  /** An OCSP response, in base64. */
  response: string;
  /** Milliseconds since the epoch. */
  until: number;
}

/** One entry of H2O's ticket file. `name` and `key` are hexadecimal, and times are milliseconds since the epoch. */
export interface TicketKey {
  name: string;
  cipher: string;
  hash: string;
  /** The cipher's key, then the HMAC's. */
  key: string;
  notBefore: number;
  notAfter: number;
}

export type Supply =
  /** It comes without a staple. The key is PEM, or the number under which Neverbleed holds it. */
  | { kind: 'identity'; id: number; certificate: string; key: string | number }
  | { kind: 'staple'; id: number; staple: Staple | null }
  | { kind: 'client-ca'; file: string; certificates: string }
  /** PEM, one revocation list each. */
  | { kind: 'client-crl'; file: string; lists: string[] }
  /** In order of preference. */
  | { kind: 'ticket-keys'; keys: TicketKey[] };

/** Updates are numbered, so that a starting worker can tell which of them its first, complete one already includes. */
export interface Delivery {
  number: number;
  supplies: Supply[];
}

export interface Resumption {
  tickets: boolean;
  cache: boolean;
  /** QUIC's clients may send requests with their hello. */
  earlyData: boolean;
  /** Seconds. */
  lifetime: number;
}

/** The complete state, with which the service answers a worker's `everything` request. */
export interface FirstDelivery extends Delivery {
  resumption: Resumption;
}

export type TlsRequest =
  | { kind: 'everything' }
  | { kind: 'started' }
  /** The id is hexadecimal, and a session is DER in base64. */
  | { kind: 'find-session'; id: string }
  | { kind: 'save-session'; id: string; session: string }
  /** The answers to ACME's HTTP-01 and TLS-ALPN-01 challenges. */
  | { kind: 'challenge'; token: string }
  | { kind: 'alpn-challenge'; name: string };
