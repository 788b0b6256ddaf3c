// Decides which QUIC listeners can be served, and makes their part of the plan.
import type { Scope } from '../../config/scope.js';
import type { Planner } from '../../feature-api/feature.js';
import type { ListenerPlan, QuicListenerPlan, QuicPlan } from '../../feature-api/plan.js';
import { whyNoUdp } from '../../net/udp/calls.js';
import { whyNoSteering } from '../../net/udp/steering.js';
import { whyNoQuic } from '../../tls/openssl/quic/support.js';
import { whySettingsRefuseQuic } from '../../tls/quic/suites.js';
import * as http3 from './http3.js';
import { type QuicAttributes, planTuning } from './quic-attribute.js';

/** A listener, with the attributes that were given for it. Of several entries for one address, the first counts. */
export interface Planned<Attributes> {
  listener: ListenerPlan;
  attributes: Attributes;
}

/** Both maps are keyed by address. Null if there is nothing to serve. */
export function planQuic(
  global: Scope,
  wanted: Map<string, Planned<QuicAttributes>>,
  tcp: Map<string, Planned<unknown>>,
  workers: number,
  planner: Planner,
): QuicPlan | null {
  const twins = global.find(http3.twins);
  if (twins?.value && wanted.size === 0)
    planner.warn(twins.at, 'no-effect', '"http3" has no effect until a listen for TCP has an ssl attribute');
  if (wanted.size === 0) return null;
  const obstacle = planner.checkFiles ? whyNoHttp3(planner.inProcess) : null;
  const tcpKeys = [...tcp.keys()];
  const listeners: QuicListenerPlan[] = [];
  for (const [key, { listener, attributes }] of wanted) {
    const { address, at, hosts, tls } = listener;
    const tuning = planTuning(attributes, global, planner);
    const problem = obstacle === null ? findProblem(listener) : `HTTP/3 cannot work here (${obstacle})`;
    if (problem !== null) {
      reportSkipped(listener, problem, tcp, planner);
    } else if (address.type === 'tcp' && tls !== null) {
      const twin = twins?.value && tcp.get(key)?.listener.tls ? tcpKeys.indexOf(key) : null;
      listeners.push({ address, at, hosts, tls, twin, ...tuning });
    }
  }
  const quicWorkers = Math.min(workers, global.get(http3.quicWorkers) || workers);
  // The spare lanes are for the replacements of workers that are still draining.
  const lanes = 2 * quicWorkers + 2;
  const maxConnections = global.get(http3.maxConnections) ?? null;
  return listeners.length === 0 ? null : { listeners, workers: quicWorkers, lanes, maxConnections };
}

/** A server that is one process has one socket for each address, and needs no steering. */
export function whyNoHttp3(inProcess: boolean): string | null {
  return whyNoUdp() ?? whyNoQuic() ?? (inProcess ? null : whyNoSteering());
}

function findProblem({ tls }: ListenerPlan): string | null {
  if (tls === null) return 'QUIC needs an ssl attribute';
  return tls.map(({ options }) => whySettingsRefuseQuic(options)).find((why) => why !== null) ?? null;
}

/** Browsers reach a site over TCP first, and stay there if HTTP/3 is not offered. */
function reportSkipped(
  { at, hosts }: ListenerPlan,
  problem: string,
  tcp: Map<string, Planned<unknown>>,
  planner: Planner,
): void {
  const served = new Set([...tcp.values()].flatMap(({ listener }) => (listener.tls === null ? [] : listener.hosts)));
  if (hosts.every((host) => served.has(host)))
    planner.warn(at, 'no-effect', `${problem}, so this port has no HTTP/3 and clients will use HTTP/2`);
  else planner.error(at, 'unsupported', `${problem}, and no listener for TLS over TCP can take this one's clients`);
}
