import type { Runtime } from '../feature-api/runtime.js';
import { defer } from '../system/turn.js';
import type { TlsBackend } from '../tls/backend.js';
import { HelloReader } from '../tls/handshake/hello-reader.js';
import { SiteContexts } from '../tls/handshake/site-contexts.js';
import { createOpenSslBackend } from '../tls/openssl/openssl-backend.js';
import { type OpenSsl, openssl } from '../tls/openssl/openssl.js';
import { TLS_SERVICE, type TlsSite, type TlsTerminator } from '../tls/options.js';
import { Supplies } from '../tls/supplies.js';

/** The fastest TLS that this process can have, unless `direct` is null. */
export async function createTerminator(
  sites: TlsSite[],
  runtime: Runtime,
  direct: OpenSsl | null = openssl,
): Promise<TlsTerminator> {
  const { supplies, backend } = await shareTlsSetup(runtime, direct);
  const setup = { supplies, backend, contexts: new SiteContexts(sites, supplies, backend) };
  runtime.on('stop', () => setup.contexts.free());
  return {
    network: backend.network,
    accept(inner, early, client): void {
      const reader = new HelloReader(setup, inner, client);
      if (early !== null) defer({ runDeferred: () => reader.onData(early, 0, early.length) });
    },
  };
}

/** What all of a worker's listeners share, over TCP and over QUIC. */
export async function shareTlsSetup(
  runtime: Runtime,
  direct: OpenSsl | null = openssl,
): Promise<{ supplies: Supplies; backend: TlsBackend<unknown> }> {
  const supplies = await runtime.once(Supplies, () => fetchSupplies(runtime));
  return { supplies, backend: await runtime.once(createBackend, () => createBackend(direct, supplies, runtime)) };
}

async function fetchSupplies(runtime: Runtime): Promise<Supplies> {
  const supplies = await Supplies.fetch(runtime.service(TLS_SERVICE));
  runtime.on('start', () => supplies.reportStarted());
  return supplies;
}

async function createBackend(
  direct: OpenSsl | null,
  supplies: Supplies,
  runtime: Runtime,
): Promise<TlsBackend<unknown>> {
  const keyHolder: number | undefined = runtime.service(TLS_SERVICE).descriptors[0];
  if (direct !== null) {
    const remoteKeys =
      keyHolder === undefined
        ? null
        : (await import('../tls/openssl/remote-keys.js')).createRemoteKeys(direct, keyHolder);
    return createOpenSslBackend(direct, supplies, remoteKeys, (hook) => runtime.on('stop', hook));
  }
  if (keyHolder !== undefined)
    throw new Error('"neverbleed: ON" needs functions of OpenSSL that this Node does not export');
  return (await import('../tls/node/node-backend.js')).createNodeBackend(supplies);
}
