import { loadConfig } from '../../dist/core/config/load.js';
import { makeCertificate } from './certificates.js';

let sites;

/** What a TLS listener with default settings gives its terminator. */
export function tlsSites() {
  return (sites ??= makeCertificate().then(async ({ ssl }) => {
    const { plan } = await loadConfig({ listen: { port: 0, ssl }, hosts: { default: { paths: { '/': { 'file.dir': '.' } } } } }, { inProcess: true });
    return plan.listeners[0].tls;
  }));
}
