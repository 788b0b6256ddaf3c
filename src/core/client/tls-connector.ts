// The client's side of TLS: trust, pins and the session cache, over Node's `tls`.
import { X509Certificate, createHash } from 'node:crypto';
import { type Socket, isIP } from 'node:net';
import {
  type DetailedPeerCertificate,
  type SecureContext,
  type TLSSocket,
  connect,
  createSecureContext,
} from 'node:tls';
import type { TlsInfo } from '../http/connection-info.js';
import { monotonic } from '../system/turn.js';
import type { Origin } from './origin.js';
import type { TlsSettings } from './settings.js';

const MAX_CHAIN = 10;

export class TlsConnector {
  private context: SecureContext | null = null;
  /** By origin, oldest first. */
  private readonly sessions = new Map<string, { session: Buffer; expires: number }>();

  constructor(private readonly settings: TlsSettings) {}

  /** Reading the trusted certificates takes a while, so it can be done ahead of the first request. */
  prepare(): SecureContext {
    return (this.context ??= createSecureContext({ ca: this.settings.ca ?? undefined }));
  }

  /** Calls `done` once: with null when the server has proved who it is, and nothing has been sent to it before that. */
  secure(plain: Socket, origin: Origin, protocols: string[], done: (error: Error | null) => void): TLSSocket {
    const cached = this.sessions.get(origin.name);
    const socket = connect({
      socket: plain,
      host: origin.host,
      // RFC 6066 section 3 allows neither an address nor a trailing dot.
      servername: isIP(origin.host) === 0 ? origin.host.replace(/\.$/, '') : undefined,
      secureContext: this.prepare(),
      rejectUnauthorized: this.settings.verify,
      ALPNProtocols: protocols,
      session: cached !== undefined && cached.expires > monotonic() ? cached.session : undefined,
    });
    // A resumed session shows no certificate, so only the sessions of accepted servers are kept.
    let state: 'handshake' | 'accepted' | 'refused' = 'handshake';
    let early: Buffer | null = null;
    const settle = (error: Error | null): void => {
      if (state !== 'handshake') return;
      state = error === null ? 'accepted' : 'refused';
      if (error !== null) this.sessions.delete(origin.name);
      else if (early !== null) this.keep(origin, early);
      done(error);
    };
    socket.on('session', (session) => (state === 'accepted' ? this.keep(origin, session) : (early = session)));
    socket.on('error', settle).once('close', () => settle(new Error('the connection closed')));
    socket.once('secureConnect', () =>
      settle(socket.isSessionReused() ? null : this.checkPins(socket.getPeerCertificate(true))),
    );
    return socket;
  }

  private keep({ name }: Origin, session: Buffer): void {
    const { sessionCache } = this.settings;
    if (sessionCache === null) return;
    this.sessions.delete(name);
    this.sessions.set(name, { session, expires: monotonic() + sessionCache.lifetime });
    if (this.sessions.size > sessionCache.capacity) this.sessions.delete(this.sessions.keys().next().value as string);
  }

  private checkPins(leaf: DetailedPeerCertificate): Error | null {
    const { pins, verify } = this.settings;
    if (pins.length === 0) return null;
    if (leaf.raw === undefined) return new Error('the server showed no certificate to match the pins');
    const digests = (verify ? signedChain(leaf) : [new X509Certificate(leaf.raw)]).map(keyDigest);
    return digests.some((digest) => pins.includes(digest))
      ? null
      : new Error(`no pin matches the server's public key, sha256/${digests[0]}`);
  }
}

export function describeTls(socket: TLSSocket): TlsInfo {
  const cipher = socket.getCipher().name;
  const cipherBits = Number(/AES_?(\d+)/.exec(cipher)?.[1] ?? (cipher.includes('CHACHA20') ? 256 : 0));
  return {
    version: socket.getProtocol() ?? '',
    cipher,
    cipherBits,
    resumed: socket.isSessionReused(),
    sessionId: '',
    serverName: '',
  };
}

/**
 * Node links certificates by name alone, and anyone can send a copy of a pinned one. So each link's signature is
 * checked.
 */
function signedChain(leaf: DetailedPeerCertificate): X509Certificate[] {
  const chain = [new X509Certificate(leaf.raw)];
  for (
    let link = leaf;
    link.issuerCertificate && link.issuerCertificate !== link && chain.length < MAX_CHAIN;
    link = link.issuerCertificate
  ) {
    const issuer = new X509Certificate(link.issuerCertificate.raw);
    if (!issuer.ca || !chain[chain.length - 1].verify(issuer.publicKey)) break;
    chain.push(issuer);
  }
  return chain;
}

/** RFC 7469 section 2.4. */
function keyDigest({ publicKey }: X509Certificate): string {
  return createHash('sha256')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64');
}
