// TLS through Node's own `tls`.
import { type SecureContext, TLSSocket, createSecureContext } from 'node:tls';
import { nodeNetwork } from '../net/node-network.js';
import { SocketTransport } from '../net/socket-transport.js';
import type { TlsInfo } from '../net/transport.js';
import { ALPN_PROTOCOLS, type TlsOptions, type TlsSite, type TlsTerminator, cipherListOf } from './options.js';
import { SiteContexts } from './site-contexts.js';

export function createNodeTerminator(sites: TlsSite[]): TlsTerminator {
  const contexts = new SiteContexts(sites, createNodeContext);
  const secureContext = contexts.get('');
  return {
    network: nodeNetwork,
    accept(inner, early, ready) {
      const plain = (inner as SocketTransport).detach();
      if (early !== null) plain.unshift(early);
      const socket = new TLSSocket(plain, {
        isServer: true,
        secureContext,
        ALPNProtocols: ALPN_PROTOCOLS,
        SNICallback: (name, done) => done(null, contexts.get(name)),
      });
      let info: TlsInfo | null = null;
      const transport = new SocketTransport(socket, () => info);
      transport.sink = inner.sink;
      // Only a tls.Server turns this event into a close. It also reports an attempt to renegotiate.
      socket.on('_tlsError', () => socket.destroy());
      socket.once('secure', () => {
        socket.disableRenegotiation();
        info = describeSocket(socket);
        ready(socket.alpnProtocol || '');
      });
      return transport;
    },
  };
}

/** Throws OpenSSL's reason if the options cannot be used. */
export function createNodeContext(options: TlsOptions): SecureContext {
  return createSecureContext({
    cert: options.identities.map((identity) => identity.certificate),
    key: options.identities.map((identity) => identity.key),
    minVersion: options.minVersion,
    maxVersion: options.maxVersion,
    ciphers: [...options.tls13Ciphers, cipherListOf(options)].join(':'),
    honorCipherOrder: options.serverChoosesCipher,
  });
}

function describeSocket(socket: TLSSocket): TlsInfo {
  const cipher = socket.getCipher().name;
  return {
    version: socket.getProtocol() ?? '',
    cipher,
    cipherBits: /(AES|ARIA|CAMELLIA)_?256|CHACHA20/.test(cipher) ? 256 : cipher.includes('DES') ? 112 : 128,
    resumed: socket.isSessionReused(),
    sessionId: '',
    serverName: ((socket as { servername?: string | false }).servername || '').toLowerCase(),
  };
}
