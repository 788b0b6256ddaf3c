// The server's side of the handshake. Its contexts are made as those for TCP are, from the same supplies, so SNI,
// reloads, stapling, client certificates, Neverbleed and tickets need nothing of their own here.
import type { ContextMaker } from '../../backend.js';
import { UNREADABLE, readHelloMessage } from '../../client-hello.js';
import { SiteContexts } from '../../handshake/site-contexts.js';
import type { TlsSite } from '../../options.js';
import {
  DECODE_ERROR,
  HANDSHAKE_FAILURE,
  HandshakeFailure,
  INTERNAL_ERROR,
  PROTOCOL_VERSION,
  PROTOCOL_VIOLATION,
  UNEXPECTED_MESSAGE,
} from '../../quic/failure.js';
import type { HandshakeSink, QuicTls } from '../../quic/handshake.js';
import { quicCiphers, whySettingsRefuseQuic } from '../../quic/suites.js';
import type { Supplies } from '../../supplies.js';
import { encodeProtocols } from '../callbacks.js';
import type { OpenSslContext } from '../context.js';
import { handshakeCallbacks } from '../openssl-backend.js';
import { register, requireQuic, ssl } from './calls.js';
import { carriers, prepareForQuic } from './carriers.js';
import { digestTerms, judgeEarlyData, noteOffer, putTermsInTicket } from './early-data.js';
import { OpenSslHandshake } from './handshake.js';
import { publicProtection } from './public-protection.js';
import { QuicSession } from './session.js';

const [CLIENT_HELLO, FINISHED] = [1, 20];
/** Where a ClientHello has the length of its session ID. */
const SESSION_ID = 38;
const [EXTENSION_OK, EXTENSION_FATAL, NEGOTIATED] = [0, 2, 1];
const PROTOCOLS = encodeProtocols(['h3']);

export interface QuicServerOptions {
  sites: TlsSite[];
  supplies: Supplies;
  /** What makes the contexts for TCP. */
  backend: ContextMaker<OpenSslContext>;
  /** Null refuses 0-RTT. Otherwise it is text that changes whenever HTTP/3's settings do. */
  earlyDataSettings: string | null;
}

interface Listener {
  readonly contexts: SiteContexts<OpenSslContext>;
  readonly earlyDataSettings: string | null;
}

let selectProtocol = 0;

/** Throws if this process cannot speak QUIC. */
export function createQuicServerTls(options: QuicServerOptions): QuicTls & { free(): void } {
  requireQuic();
  const listener: Listener = {
    contexts: new SiteContexts(options.sites, options.supplies, makeQuicContexts(options.backend)),
    earlyDataSettings: carriers().enableEarlyData === undefined ? null : options.earlyDataSettings,
  };
  return {
    ...publicProtection,
    createHandshake: (parameters, sink, clientAddress) =>
      new ServerHandshake(listener, parameters, sink, clientAddress),
    free: () => listener.contexts.free(),
  };
}

class ServerHandshake extends OpenSslHandshake {
  private serverName = '';
  /** The terms of 0-RTT, or null if it is off. */
  private readonly terms: Buffer | null;

  constructor(
    private readonly listener: Listener,
    private parameters: Buffer | null,
    sink: HandshakeSink,
    clientAddress: string | undefined,
  ) {
    super(sink, true);
    const settings = listener.earlyDataSettings;
    const isOff = settings === null || clientAddress === undefined;
    this.terms = isOff ? null : digestTerms(parameters as Buffer, settings, clientAddress);
  }

  protected prepare(message: Buffer): QuicSession {
    const session = this.session ?? this.begin(message);
    // A HelloRetryRequest brings a second hello, whose ticket is judged again.
    handshakeCallbacks(ssl).offeredName = this.serverName;
    if (message[0] === FINISHED && this.terms !== null) putTermsInTicket(session.address, this.terms);
    return session;
  }

  private begin(message: Buffer): QuicSession {
    const { contexts } = this.listener;
    if (message[0] !== CLIENT_HELLO) throw new HandshakeFailure(UNEXPECTED_MESSAGE, 'the first message is no hello');
    const hello = readHelloMessage(message, message.length);
    if (hello === UNREADABLE) throw new HandshakeFailure(DECODE_ERROR, 'the hello cannot be read');
    if (!hello.offersTls13) throw new HandshakeFailure(PROTOCOL_VERSION, 'QUIC needs TLS 1.3');
    // RFC 9001 section 8.4.
    if (message[SESSION_ID] !== 0) throw new HandshakeFailure(PROTOCOL_VIOLATION, 'the hello has a session ID');
    const site = (this.site = contexts.siteFor(hello));
    const refusal = whySettingsRefuseQuic(site.options);
    if (refusal !== null) throw new HandshakeFailure(HANDSHAKE_FAILURE, refusal);
    const context = contexts.contextFor(site, hello);
    if (context === null) throw new HandshakeFailure(INTERNAL_ERROR, 'this host has no certificate yet');
    const session = (this.session = new QuicSession(context.address, true, this.parameters as Buffer));
    [this.serverName, this.parameters] = [hello.serverName, null];
    if (this.terms === null) return session;
    carriers().enableEarlyData?.(session.address);
    noteOffer(message, this.terms);
    return session;
  }
}

function makeQuicContexts(backend: ContextMaker<OpenSslContext>): ContextMaker<OpenSslContext> {
  selectProtocol ||= register('int Select(ptr, ptr, ptr, ptr, uint32_t, ptr)', EXTENSION_FATAL, selectH3);
  return {
    createContext(spec) {
      const options = { ...spec.options, minVersion: 'TLSv1.3' as const, tls13Ciphers: quicCiphers(spec.options) };
      const context = backend.createContext({ ...spec, options });
      try {
        ssl.SSL_CTX_set_alpn_select_cb(context.address, selectProtocol, 0);
        judgeEarlyData(context.address);
        prepareForQuic(context.address);
      } catch (error) {
        backend.freeContext(context);
        throw error;
      }
      return context;
    },
    freeContext: (context) => backend.freeContext(context),
  };
}

function selectH3(_session: number, out: number, outLength: number, offered: number, offeredLength: number): number {
  const ours = ssl.addressOf(PROTOCOLS);
  const result = ssl.SSL_select_next_proto(out, outLength, ours, PROTOCOLS.length, offered, offeredLength);
  return result === NEGOTIATED ? EXTENSION_OK : EXTENSION_FATAL;
}
