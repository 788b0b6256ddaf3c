// The client's side of the handshake, for the HTTP/3 client. It keeps no tickets, so it never resumes.
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { rootCertificates } from 'node:tls';
import { DEFAULT_GROUPS, DEFAULT_TLS13_CIPHERS } from '../../options.js';
import type { HandshakeSink, QuicClientOptions, QuicTls } from '../../quic/handshake.js';
import { encodeProtocols } from '../callbacks.js';
import { forEachCertificate } from '../context.js';
import { takeError } from '../openssl.js';
import { requireQuic, ssl } from './calls.js';
import { prepareForQuic } from './carriers.js';
import { OpenSslHandshake } from './handshake.js';
import { publicProtection } from './public-protection.js';
import { QuicSession } from './session.js';

const [CTRL_SET_SERVER_NAME, CTRL_SET_GROUPS_LIST, CTRL_SET_MIN_VERSION] = [55, 92, 123];
/** The hello has a key share for the first. They are named so that a load test costs the same on every machine. */
const GROUPS = `X25519:P-256:P-384:P-521${DEFAULT_GROUPS === null ? '' : ':?X25519MLKEM768'}`;
const TLS13 = 0x304;
const VERIFY_PEER = 1;

export interface QuicClientTls extends QuicTls {
  /** No handshake can start afterwards. Those that have started are not affected. */
  free(): void;
}

interface Target {
  readonly host: string;
  /** The SSL_CTX; 0 once it is freed. */
  context: number;
}

/** Throws if this process cannot speak QUIC. */
export function createQuicClientTls(options: QuicClientOptions): QuicClientTls {
  requireQuic();
  const target: Target = { host: options.host, context: createContext(options) };
  return {
    ...publicProtection,
    createHandshake: (parameters, sink) => new ClientHandshake(target, parameters, sink),
    free(): void {
      ssl.SSL_CTX_free(target.context);
      target.context = 0;
    },
  };
}

class ClientHandshake extends OpenSslHandshake {
  constructor(
    private readonly target: Target,
    private readonly parameters: Buffer,
    sink: HandshakeSink,
  ) {
    super(sink, false);
  }

  protected prepare(): QuicSession {
    if (this.session !== null) return this.session;
    const { context, host } = this.target;
    this.session = new QuicSession(context, false, this.parameters);
    if (isIP(host) === 0 && ssl.SSL_ctrl_text(this.session.address, CTRL_SET_SERVER_NAME, 0, host) !== 1)
      throw takeError(ssl, 'the server name');
    return this.session;
  }
}

function createContext({ host, protocols, verify, ca }: QuicClientOptions): number {
  const context = ssl.SSL_CTX_new(ssl.TLS_client_method());
  if (context === 0) throw takeError(ssl, 'QUIC');
  try {
    const offer = encodeProtocols(protocols);
    ssl.SSL_CTX_ctrl(context, CTRL_SET_MIN_VERSION, TLS13, 0);
    if (ssl.SSL_CTX_set_ciphersuites(context, DEFAULT_TLS13_CIPHERS.join(':')) !== 1) throw takeError(ssl, 'QUIC');
    if (ssl.SSL_CTX_ctrl_text(context, CTRL_SET_GROUPS_LIST, 0, GROUPS) !== 1) throw takeError(ssl, 'QUIC');
    // Unlike its neighbours, this function returns 0 for success.
    if (ssl.SSL_CTX_set_alpn_protos(context, offer, offer.length) !== 0) throw takeError(ssl, 'ALPN');
    if (verify) demandName(context, host, ca ?? defaultAuthorities());
    prepareForQuic(context);
    return context;
  } catch (error) {
    ssl.SSL_CTX_free(context);
    throw error;
  }
}

function demandName(context: number, host: string, authorities: string): void {
  // OpenSSL would take an empty name as leave to accept any.
  if (host === '') throw new Error('a certificate cannot be verified without the name of its host');
  const rules = ssl.SSL_CTX_get0_param(context);
  const named = isIP(host)
    ? ssl.X509_VERIFY_PARAM_set1_ip_asc(rules, host)
    : ssl.X509_VERIFY_PARAM_set1_host(rules, host, 0);
  if (named !== 1) throw takeError(ssl, 'the server name');
  ssl.SSL_CTX_set_verify(context, VERIFY_PEER, 0);
  forEachCertificate(ssl, authorities, (authority) => {
    ssl.X509_STORE_add_cert(ssl.SSL_CTX_get_cert_store(context), authority);
    ssl.X509_free(authority);
  });
}

function defaultAuthorities(): string {
  const file = process.env.NODE_EXTRA_CA_CERTS;
  try {
    return [...rootCertificates, file ? readFileSync(file, 'latin1') : ''].join('\n');
  } catch {
    // Node has warned of this file as it started.
    return rootCertificates.join('\n');
  }
}
