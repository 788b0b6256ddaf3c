// TLS by calling OpenSSL directly, which saves the streams and copies that Node's `tls` puts around it.
import { network } from '../net/network.js';
import { defer, fault } from '../net/turn.js';
import { type ContextCallbacks, createOpenSslContext } from './openssl-context.js';
import { OpenSslTransport, SharedBuffers } from './openssl-transport.js';
import type { OpenSsl } from './openssl.js';
import { ALPN_PROTOCOLS, type TlsSite, type TlsTerminator } from './options.js';
import { SiteContexts } from './site-contexts.js';

const [CALLBACK_OK, CALLBACK_FATAL, CALLBACK_DECLINED] = [0, 2, 3];
const NEGOTIATED = 1;
const CTRL_SET_SERVERNAME_ARGUMENT = 54;

/** C callbacks are few and never freed, so all listeners share them; a callback's argument is an index in here. */
const listeners: SiteContexts<number>[] = [];
let common: { buffers: SharedBuffers; callbacks: ContextCallbacks } | null = null;

export function createOpenSslTerminator(ssl: OpenSsl, sites: TlsSite[]): TlsTerminator {
  const { buffers, callbacks } = (common ??= { buffers: new SharedBuffers(ssl), callbacks: registerCallbacks(ssl) });
  const index = listeners.length;
  const contexts = new SiteContexts(sites, (options) => {
    const context = createOpenSslContext(ssl, options, callbacks);
    ssl.SSL_CTX_ctrl(context, CTRL_SET_SERVERNAME_ARGUMENT, 0, index);
    return context;
  });
  listeners.push(contexts);
  const defaultContext = contexts.get('');
  return {
    network: network(),
    accept(inner, early, ready) {
      const transport = new OpenSslTransport(buffers, defaultContext, inner, ready);
      if (early !== null) defer({ runDeferred: () => transport.onData(early, 0, early.length) });
      return transport;
    },
  };
}

function registerCallbacks(ssl: OpenSsl): ContextCallbacks {
  const wire = Buffer.from(ALPN_PROTOCOLS.map((name) => String.fromCharCode(name.length) + name).join(''));
  // OpenSSL keeps a pointer into this list, so it must not move.
  const protocols = Buffer.allocUnsafeSlow(wire.length).fill(wire);
  return {
    serverName: ssl.callback('int ServerName(uintptr_t, uintptr_t, uintptr_t)', (session: number, _alert: number, listener: number) => {
      try {
        ssl.SSL_set_SSL_CTX(session, listeners[listener].get(ssl.SSL_get_servername(session, 0) ?? ''));
        return CALLBACK_OK;
      } catch (error) {
        fault(error);
        return CALLBACK_FATAL;
      }
    }),
    alpn: ssl.callback(
      'int SelectProtocol(uintptr_t, uintptr_t, uintptr_t, uintptr_t, uint32_t, uintptr_t)',
      (_session: number, out: number, outLength: number, offered: number, offeredLength: number) =>
        ssl.SSL_select_next_proto(out, outLength, ssl.addressOf(protocols), protocols.length, offered, offeredLength) === NEGOTIATED
          ? CALLBACK_OK
          : CALLBACK_DECLINED,
    ),
  };
}
