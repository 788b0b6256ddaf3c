// The TLS of both ends of a QUIC connection, with no server around it.
import { Runtime } from '../../dist/core/feature-api/runtime.js';
import { instantiate } from '../../dist/core/feature-api/service.js';
import { loadConfig } from '../../dist/core/plan/load.js';
import { createQuicTls } from '../../dist/core/server/quic-tls.js';
import { createQuicClientTls } from '../../dist/core/tls/openssl/quic/client.js';
import { makeCertificate } from './certificates.js';

let pair;

/** `{ server, client }`, each a QuicTls. The client trusts the server's certificate, which is for localhost. */
export const quicTlsPair = () => (pair ??= makePair());

/** The QuicTls of the first listener of `config`. */
export async function quicServerTls(config) {
  const { plan, diagnostics } = await loadConfig(config, { inProcess: true });
  if (!plan) throw new Error(diagnostics.map(({ message }) => message).join('\n'));
  const service = await instantiate(plan.services.tls, { log() {}, ask: async () => [], kept: new Map() });
  const link = { descriptors: [], request: async (message) => service.answer(message), onAsk() {} };
  return createQuicTls(plan.listeners[0].tls, new Runtime(plan, { log() {}, service: () => link }), '');
}

async function makePair() {
  const { ssl, cert } = await makeCertificate();
  return {
    server: await quicServerTls({
      listen: { port: 0, ssl },
      hosts: { default: { paths: { '/': { 'file.dir': '.' } } } },
    }),
    client: createQuicClientTls({ host: 'localhost', protocols: ['h3'], verify: true, ca: cert }),
  };
}
