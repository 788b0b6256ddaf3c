// A Host header need not match the SNI name, so a request could reach a host over a handshake that skipped its
// `client-ca-file`.
import { type Plan, allListeners } from '../../feature-api/plan.js';
import type { Runtime } from '../../feature-api/runtime.js';
import type { TlsSiteInfo } from '../../http/connection-info.js';
import type { Handler } from '../../http/route.js';
import { respondError } from '../../pipeline/respond.js';
import type { TlsOptions } from '../../tls/options.js';

export default function createClientCertificateGate(_options: null, runtime: Runtime): Handler {
  const demandsBySite = findDemands(runtime.plan);
  return (exchange) => {
    const site = exchange.connection.tlsSite;
    const demand = site === null ? undefined : demandsBySite.get(site)?.get(exchange.route.host.authority);
    if (site === null || demand === undefined || meets(site.options, demand)) return false;
    // The client may try again on a connection of its own: RFC 9110 section 15.5.20.
    respondError(exchange, 421, 'this host needs a connection with a client certificate');
    return true;
  };
}

/** A handshake that skipped the host's revocation lists does not count. */
function meets(used: TlsSiteInfo['options'], demand: TlsOptions): boolean {
  return (
    used.clientCaFile === demand.clientCaFile &&
    (demand.clientCrlFile === null || used.clientCrlFile === demand.clientCrlFile)
  );
}

/**
 * For each site, the options of each host that has a `client-ca-file` on that site's listener. A host's own `listen`
 * outranks the global one.
 */
function findDemands(plan: Plan): Map<TlsSiteInfo, Map<string, TlsOptions>> {
  const demandsBySite = new Map<TlsSiteInfo, Map<string, TlsOptions>>();
  for (const listener of allListeners(plan)) {
    const sites = listener.tls ?? [];
    const byHost = new Map(sites.toReversed().map((site) => [site.host, site]));
    const demands = new Map<string, TlsOptions>();
    for (const index of listener.hosts.toReversed()) {
      const options = (byHost.get(index) ?? byHost.get(null))?.options;
      if (options?.clientCaFile) demands.set(plan.hosts[index].authority, options);
    }
    for (const site of sites) demandsBySite.set(site, demands);
  }
  return demandsBySite;
}
