// A Host header need not match the SNI name, so a request could reach a host over a handshake that skipped its `client-ca-file`.
import type { Plan } from '../config/plan.js';
import { respondError } from '../pipeline/respond.js';
import type { Handler } from '../pipeline/route.js';
import type { Runtime } from '../server/runtime.js';
import type { TlsSite } from './options.js';

export default function createClientCertificateGate(_options: null, runtime: Runtime): Handler {
  const demandsBySite = findDemands(runtime.plan);
  return (exchange) => {
    const site = exchange.connection.tlsSite;
    const demand = site === null ? undefined : demandsBySite.get(site)?.get(exchange.route.host.authority);
    if (demand === undefined || demand === site?.options.clientCaFile) return false;
    // The client may try again on a connection of its own: RFC 9110 section 15.5.20.
    respondError(exchange, 421, 'this host needs a connection with a client certificate');
    return true;
  };
}

/** For each site, the `client-ca-file` of each host that has one on that site's listener. A host's own `listen` outranks the global one. */
function findDemands({ listeners, hosts }: Plan): Map<TlsSite, Map<string, string>> {
  const demandsBySite = new Map<TlsSite, Map<string, string>>();
  for (const listener of listeners) {
    const sites = listener.tls ?? [];
    const byHost = new Map(sites.toReversed().map((site) => [site.host, site]));
    const demands = new Map<string, string>();
    for (const index of listener.hosts.toReversed()) {
      const file = (byHost.get(index) ?? byHost.get(null))?.options.clientCaFile;
      if (typeof file === 'string') demands.set(hosts[index].authority, file);
    }
    for (const site of sites) demandsBySite.set(site, demands);
  }
  return demandsBySite;
}
