import { createOpenSslTerminator } from './openssl-terminator.js';
import { openssl } from './openssl.js';
import type { TlsSite, TlsTerminator } from './options.js';

/** The fastest TLS that this process can have. */
export async function createTerminator(sites: TlsSite[]): Promise<TlsTerminator> {
  if (openssl !== null) return createOpenSslTerminator(openssl, sites);
  return (await import('./node-terminator.js')).createNodeTerminator(sites);
}
