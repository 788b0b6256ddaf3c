import { defer } from '../net/turn.js';
import type { Runtime } from '../server/runtime.js';
import type { TlsBackend } from './backend.js';
import { Greeter } from './greeter.js';
import { createOpenSslBackend } from './openssl-terminator.js';
import { type OpenSsl, openssl } from './openssl.js';
import { TLS_SERVICE, type TlsSite, type TlsTerminator } from './options.js';
import { SiteContexts } from './site-contexts.js';
import { Supplies } from './supplies.js';

/** The fastest TLS that this process can have, unless `direct` is null. */
export async function createTerminator(sites: TlsSite[], runtime: Runtime, direct: OpenSsl | null = openssl): Promise<TlsTerminator> {
  const supplies = await runtime.once(Supplies, () => Supplies.fetch(runtime));
  const backend = await runtime.once(createBackend, () => createBackend(direct, supplies, runtime));
  const reception = { supplies, backend, contexts: new SiteContexts(sites, supplies, backend) };
  runtime.on('stop', () => reception.contexts.free());
  return {
    network: backend.network,
    accept(inner, early, client): void {
      const greeter = new Greeter(reception, inner, client);
      if (early !== null) defer({ runDeferred: () => greeter.onData(early, 0, early.length) });
    },
  };
}

async function createBackend(direct: OpenSsl | null, supplies: Supplies, runtime: Runtime): Promise<TlsBackend<unknown>> {
  const keyHolder: number | undefined = runtime.service(TLS_SERVICE).descriptors[0];
  if (direct !== null) {
    const remoteKeys = keyHolder === undefined ? null : (await import('./neverbleed/remote-keys.js')).createRemoteKeys(direct, keyHolder);
    return createOpenSslBackend(direct, supplies, remoteKeys, runtime);
  }
  if (keyHolder !== undefined) throw new Error('"neverbleed: ON" needs functions of OpenSSL that this Node does not export');
  return (await import('./node-terminator.js')).createNodeBackend(supplies);
}
