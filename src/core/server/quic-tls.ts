import type { Runtime } from '../feature-api/runtime.js';
import type { ContextMaker } from '../tls/backend.js';
import type { OpenSslContext } from '../tls/openssl/context.js';
import { requireQuic } from '../tls/openssl/quic/calls.js';
import { createQuicServerTls } from '../tls/openssl/quic/server.js';
import type { TlsSite } from '../tls/options.js';
import type { QuicTls } from '../tls/quic/handshake.js';
import { shareTlsSetup } from './tls-terminator.js';

/**
 * The TLS of one QUIC listener. `applicationSettings` is text that changes whenever HTTP/3's settings do, since 0-RTT
 * is refused across such a change. Throws if this process cannot speak QUIC.
 */
export async function createQuicTls(sites: TlsSite[], runtime: Runtime, applicationSettings: string): Promise<QuicTls> {
  requireQuic();
  const { supplies, backend } = await shareTlsSetup(runtime);
  const tls = createQuicServerTls({
    sites,
    supplies,
    // Wherever QUIC works, OpenSSL is called directly.
    backend: backend as ContextMaker<OpenSslContext>,
    earlyDataSettings: supplies.resumption.earlyData ? applicationSettings : null,
  });
  runtime.on('stop', () => tls.free());
  return tls;
}
