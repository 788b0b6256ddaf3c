// What differs between TLS by direct calls to OpenSSL, and TLS through Node.
import type { Network, Transport } from '../net/transport.js';
import type { ClientHello } from './client-hello.js';
import type { TlsOptions } from './options.js';
import type { Identity } from './supplies.js';

export interface ContextSpec {
  options: TlsOptions;
  /** If two identities have the same kind of key, the first is used. */
  identities: Identity[];
  /** PEM. With it, a client must show a certificate. */
  clientCa: string | null;
  /** PEM, one revocation list each. If there are any, every CA in a client's chain must have one. */
  clientCrls: string[];
  groups: string | null;
  /**
   * The context is for handshakes of TLS 1.0 and 1.1 alone, which OpenSSL allows only at security level 0.
   * A client's certificate must still meet the level of `options.ciphers`.
   */
  legacy: boolean;
  /** 32 characters. A session resumes only where this is the same, and under the SNI name that it was made for. */
  sessionScope: string;
  /** The SNI name that most clients will send; '' if the site has none. */
  usualName: string;
}

export interface Opening {
  /** All that the client has sent. It is lent. */
  input: Buffer;
  hello: ClientHello;
  /** The cached session that the hello names, as DER. */
  session: Buffer | null;
}

export interface ContextMaker<Context> {
  /** Throws OpenSSL's reason if it cannot. */
  createContext(spec: ContextSpec): Context;
  /** Frees a context. Connections that already use it are not affected. */
  freeContext(context: Context): void;
}

export interface TlsBackend<Context> extends ContextMaker<Context> {
  readonly network: Network;
  /** The sink of `inner` moves to the transport that is returned. `ready` is called later, with the ALPN protocol. */
  start(inner: Transport, context: Context, opening: Opening, ready: (protocol: string) => void): Transport;
}
