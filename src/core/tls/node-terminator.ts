// TLS through Node's own `tls`. A tls.Server has one context and hides its sockets until they are secure, so this drives a
// TLSSocket as that server would. The members that Node does not document are all in `Internals` and `HandshakeEvents`.
import { constants, hkdfSync } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { Server } from 'node:net';
import { type SecureContext, TLSSocket } from 'node:tls';
import { nodeNetwork } from '../net/node-network.js';
import { SocketTransport } from '../net/socket-transport.js';
import type { TlsInfo } from '../net/transport.js';
import type { ContextSpec, Opening, TlsBackend } from './backend.js';
import type { ClientHello } from './client-hello.js';
import { createNodeContext } from './node-context.js';
import { ALPN_PROTOCOLS } from './options.js';
import type { RingKey, TicketRing } from './sessions/ticket-ring.js';
import { type Supplies, stapleOf } from './supplies.js';

interface NodeContext {
  spec: ContextSpec;
  secureContext: SecureContext;
}

interface Internals {
  context: { setTicketKeys(keys: Buffer): void };
  socket: { ssl: { verifyError(): Error | null } };
}

type Answer = (error: null, value: Buffer | null) => void;

/** Stands for the tls.Server that a socket asks for its session and its staple. */
class HandshakeEvents extends EventEmitter {
  constructor(readonly _sharedCreds: SecureContext) {
    super();
  }
}

const nodeTicketKeys = new WeakMap<RingKey, Buffer>();

export function createNodeBackend(supplies: Supplies): TlsBackend<NodeContext> {
  const { tickets, lifetime } = supplies.resumption;
  return {
    network: nodeNetwork,
    createContext: (spec) => ({
      spec,
      secureContext: createNodeContext(spec.options, spec.identities, {
        ca: spec.clientCa ?? [],
        ecdhCurve: spec.groups ?? 'auto',
        sessionIdContext: spec.sessionScope,
        sessionTimeout: lifetime,
        secureOptions: tickets ? 0 : constants.SSL_OP_NO_TICKET,
      }),
    }),
    // The garbage collector frees it.
    freeContext(): void {},
    start(inner, context, opening, ready) {
      const { secureContext, spec } = context;
      const demands = spec.clientCa !== null;
      const tls13 = opening.hello.offersTls13 && spec.options.maxVersion === 'TLSv1.3';
      if (tickets) setTicketKey(secureContext, supplies.tickets, opening.hello, tls13);
      const plain = (inner as SocketTransport).detach();
      plain.unshift(Buffer.from(opening.input));
      const socket = new TLSSocket(plain, {
        isServer: true,
        secureContext,
        server: eventsFor(context, opening, supplies, tls13) as unknown as Server,
        ALPNProtocols: ALPN_PROTOCOLS,
        requestCert: demands,
        rejectUnauthorized: demands,
      });
      let info: TlsInfo | null = null;
      const transport = new SocketTransport(socket, () => info);
      transport.sink = inner.sink;
      // Only a tls.Server turns this event into a close. It also reports an attempt to renegotiate.
      socket.on('_tlsError', () => socket.destroy());
      socket.once('secure', () => {
        if (demands && !hasValidCertificate(socket)) return void socket.destroy();
        socket.disableRenegotiation();
        info = describeSocket(socket, opening.hello.serverName);
        ready(socket.alpnProtocol || '');
      });
      return transport;
    },
  };
}

function eventsFor({ secureContext, spec }: NodeContext, { session }: Opening, supplies: Supplies, tls13: boolean): HandshakeEvents {
  const events = new HandshakeEvents(secureContext);
  // Node asks before OpenSSL has chosen among several certificates.
  const staple = spec.identities.length === 1 ? stapleOf(spec.identities[0]) : null;
  if (staple !== null) events.on('OCSPRequest', (_leaf: Buffer, _issuer: Buffer, answer: Answer) => answer(null, staple));
  if (supplies.resumption.cache && !tls13) {
    events.on('resumeSession', (_id: Buffer, answer: Answer) => answer(null, session));
    events.on('newSession', (id: Buffer, made: Buffer, done: () => void) => {
      supplies.saveSession(id, made);
      done();
    });
  }
  return events;
}

/** A context holds one key. It is lent the one that the hello names until that has been read, which is in the next tick. */
function setTicketKey(secureContext: SecureContext, ring: TicketRing, hello: ClientHello, tls13: boolean): void {
  const context = secureContext.context as Internals['context'];
  const current = ring.current();
  const named = ring.find(tls13 ? hello.pskKeyName : hello.ticketKeyName) ?? current;
  context.setTicketKeys(inNodeForm(named));
  if (named !== current) setImmediate(() => context.setTicketKeys(inNodeForm(current)));
}

/** Node takes a name, an HMAC key and an AES key, of 16 bytes each. */
function inNodeForm(key: RingKey): Buffer {
  let keys = nodeTicketKeys.get(key);
  if (keys === undefined) {
    const derived = hkdfSync('sha256', Buffer.concat([key.cipherKey, key.macKey]), key.name, 'node ticket keys', 32);
    nodeTicketKeys.set(key, (keys = Buffer.concat([key.name, Buffer.from(derived)])));
  }
  return keys;
}

/** Node lets any certificate through the handshake, and a resumed session through with none. */
function hasValidCertificate(socket: TLSSocket): boolean {
  if ((socket as unknown as Internals['socket']).ssl.verifyError()) return false;
  return Date.parse(socket.getPeerCertificate().valid_to) >= Date.now();
}

/** Node forgets the name when it resumes a TLS 1.2 session, so it comes from the hello. */
function describeSocket(socket: TLSSocket, serverName: string): TlsInfo {
  const cipher = socket.getCipher().name;
  return {
    version: socket.getProtocol() ?? '',
    cipher,
    cipherBits: /(AES|ARIA|CAMELLIA)_?256|CHACHA20/.test(cipher) ? 256 : cipher.includes('DES') ? 112 : 128,
    resumed: socket.isSessionReused(),
    sessionId: sessionIdOf(socket.getSession()),
    serverName: serverName.toLowerCase(),
  };
}

/** A session is a DER sequence, in which the id follows two versions and the cipher, each with a one-byte length. */
function sessionIdOf(session: Buffer | undefined): string {
  if (!session) return '';
  let at = 2 + (session[1] < 0x80 ? 0 : session[1] & 0x7f);
  for (let skipped = 0; skipped < 3; skipped++) at += 2 + session[at + 1];
  return session[at] === 0x04 ? session.toString('base64', at + 2, at + 2 + session[at + 1]) : '';
}
