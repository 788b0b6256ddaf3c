// TLS by calling OpenSSL directly, which saves the streams and copies that Node's `tls` puts around it.
import { network } from '../../net/network.js';
import type { TlsBackend } from '../backend.js';
import type { Supplies } from '../supplies.js';
import { HandshakeCallbacks } from './callbacks.js';
import { type OpenSslContext, createOpenSslContext } from './context.js';
import type { OpenSsl } from './openssl.js';
import type { RemoteKeys } from './remote-keys.js';
import { OpenSslSession, SharedBuffers } from './session.js';
import { OpenSslTransport } from './transport.js';

interface Common {
  buffers: SharedBuffers;
  callbacks: HandshakeCallbacks;
}

let common: Common | null = null;
let lastServer = 0;

export function createOpenSslBackend(
  ssl: OpenSsl,
  supplies: Supplies,
  remoteKeys: RemoteKeys | null,
  onStop: (hook: () => void) => void,
): TlsBackend<OpenSslContext> {
  const { buffers, callbacks } = (common ??= createCommon(ssl));
  const server = ++lastServer;
  callbacks.servers.set(server, supplies);
  onStop(() => void callbacks.servers.delete(server));
  return {
    network: network(),
    createContext(spec) {
      const context = createOpenSslContext(ssl, spec, supplies.resumption, callbacks.pointers, remoteKeys);
      ssl.SSL_CTX_set_ex_data(context.address, 0, server);
      for (const [leaf, identity] of context.leaves) callbacks.identities.set(leaf, identity);
      return context;
    },
    freeContext({ address, leaves }) {
      for (const leaf of leaves.keys()) {
        callbacks.identities.delete(leaf);
        ssl.X509_free(leaf);
      }
      ssl.SSL_CTX_free(address);
    },
    start(inner, context, { input, hello, session }, ready) {
      const prepare = (): void => void (callbacks.offeredName = hello.serverName);
      const transport = new OpenSslTransport(
        { session: new OpenSslSession(buffers, context.address), prepare, ready },
        inner,
      );
      callbacks.offeredSession = session;
      transport.onData(input, 0, input.length);
      callbacks.offeredSession = null;
      return transport;
    },
  };
}

/** The callbacks that every context of this process shares. */
export function handshakeCallbacks(ssl: OpenSsl): HandshakeCallbacks {
  return (common ??= createCommon(ssl)).callbacks;
}

function createCommon(ssl: OpenSsl): Common {
  const buffers = new SharedBuffers(ssl);
  return { buffers, callbacks: new HandshakeCallbacks(ssl, buffers) };
}
