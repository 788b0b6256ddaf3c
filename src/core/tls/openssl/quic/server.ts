// The server's side of the handshake. Its contexts are made as those for TCP are, from the same supplies, so SNI,
// reloads, stapling, client certificates, Neverbleed and tickets need nothing of their own here.
import { createHash } from 'node:crypto';
import type { ContextMaker } from '../../backend.js';
import { UNREADABLE, readHelloMessage } from '../../client-hello.js';
import { SiteContexts } from '../../handshake/site-contexts.js';
import type { TlsSite } from '../../options.js';
import { ReplayGuard, rememberedLimits } from '../../quic/early-data.js';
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
import { OpenSslHandshake } from './handshake.js';
import { publicProtection } from './public-protection.js';
import { QuicSession } from './session.js';

const CLIENT_HELLO = 1;
/** Offsets in a ClientHello. */
const [RANDOM, SESSION_ID] = [6, 38];
const [EXTENSION_OK, EXTENSION_FATAL, NEGOTIATED] = [0, 2, 1];
/** Without this, OpenSSL keeps 0-RTT's sessions in one process's cache, and other workers cannot resume them. */
const OP_NO_ANTI_REPLAY = 1 << 24;
const PROTOCOLS = encodeProtocols(['h3']);

export interface QuicServerOptions {
  sites: TlsSite[];
  supplies: Supplies;
  /** What makes the contexts for TCP. */
  backend: ContextMaker<OpenSslContext>;
  /** Null refuses 0-RTT. Otherwise it is text that changes whenever HTTP/3's settings do. */
  earlyDataSettings: string | null;
}

interface QuicContext extends OpenSslContext {
  sessionScope: string;
}

interface Listener {
  readonly contexts: SiteContexts<QuicContext>;
  readonly earlyDataSettings: string | null;
}

const replays = new ReplayGuard();
/** The random of the hello that OpenSSL is reading. */
let helloRandom = '';
let callbacks: { selectProtocol: number; allowEarlyData: number } | null = null;

/** Throws if this process cannot speak QUIC. */
export function createQuicServerTls(options: QuicServerOptions): QuicTls & { free(): void } {
  requireQuic();
  const listener: Listener = {
    contexts: new SiteContexts(options.sites, options.supplies, makeQuicContexts(options.backend)),
    earlyDataSettings: carriers().enableEarlyData === undefined ? null : options.earlyDataSettings,
  };
  return {
    ...publicProtection,
    createHandshake: (parameters, sink) => new ServerHandshake(listener, parameters, sink),
    free: () => listener.contexts.free(),
  };
}

class ServerHandshake extends OpenSslHandshake {
  private serverName = '';

  constructor(
    private readonly listener: Listener,
    private parameters: Buffer | null,
    sink: HandshakeSink,
  ) {
    super(sink, true);
  }

  protected prepare(message: Buffer): QuicSession {
    const session = this.session ?? this.begin(message);
    // A HelloRetryRequest brings a second hello, whose ticket is judged again.
    handshakeCallbacks(ssl).offeredName = this.serverName;
    return session;
  }

  private begin(message: Buffer): QuicSession {
    const { contexts, earlyDataSettings } = this.listener;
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
    const parameters = this.parameters as Buffer;
    const session = (this.session = new QuicSession(context.address, true, parameters));
    [this.serverName, this.parameters] = [hello.serverName, null];
    if (earlyDataSettings === null) return session;
    // A client sends 0-RTT under the limits that came with its ticket, so a ticket is good only while they stay.
    const terms = context.sessionScope + rememberedLimits(parameters) + earlyDataSettings;
    const scope = createHash('sha256').update(terms).digest();
    ssl.SSL_set_session_id_context(session.address, scope, scope.length);
    carriers().enableEarlyData?.(session.address);
    helloRandom = message.toString('latin1', RANDOM, SESSION_ID);
    return session;
  }
}

function makeQuicContexts(backend: ContextMaker<OpenSslContext>): ContextMaker<QuicContext> {
  const { selectProtocol, allowEarlyData } = (callbacks ??= {
    selectProtocol: register('int Select(ptr, ptr, ptr, ptr, uint32_t, ptr)', EXTENSION_FATAL, selectH3),
    allowEarlyData: register('int AllowEarlyData(ptr, ptr)', 0, () => Number(replays.admit(helloRandom))),
  });
  return {
    createContext(spec) {
      const options = { ...spec.options, minVersion: 'TLSv1.3' as const, tls13Ciphers: quicCiphers(spec.options) };
      const context = backend.createContext({ ...spec, options });
      try {
        ssl.SSL_CTX_set_alpn_select_cb(context.address, selectProtocol, 0);
        ssl.SSL_CTX_set_allow_early_data_cb(context.address, allowEarlyData, 0);
        ssl.SSL_CTX_set_options(context.address, OP_NO_ANTI_REPLAY);
        prepareForQuic(context.address);
      } catch (error) {
        backend.freeContext(context);
        throw error;
      }
      return { ...context, sessionScope: spec.sessionScope };
    },
    freeContext: (context) => backend.freeContext(context),
  };
}

function selectH3(_session: number, out: number, outLength: number, offered: number, offeredLength: number): number {
  const ours = ssl.addressOf(PROTOCOLS);
  const result = ssl.SSL_select_next_proto(out, outLength, ours, PROTOCOLS.length, offered, offeredLength);
  return result === NEGOTIATED ? EXTENSION_OK : EXTENSION_FATAL;
}
