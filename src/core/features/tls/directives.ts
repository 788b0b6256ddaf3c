import { GLOBAL, directive } from '../../config/directive.js';
import { integer } from '../../config/shapes.js';
import { type Feature, part } from '../../feature-api/feature.js';
import type { Step } from '../../feature-api/plan.js';
import { usableCpus } from '../../system/cpu-count.js';
import { acme, challengeSteps, planAcme } from '../acme/directives.js';
import type createClientCertificateGate from './client-certificate-gate.js';
import { TlsPlanning } from './planning.js';
import { earlyData, planSessions, sessionResumption } from './sessions/directives.js';

/** The most signers that Neverbleed starts. Each is a thread with a heap of its own. */
const MAX_SIGNERS = 4;

const numOcspUpdaters = directive({
  name: 'num-ocsp-updaters',
  levels: GLOBAL,
  shape: integer(1, 1000),
  default: 10,
  help: 'The most OCSP responses that are fetched at once.',
});

/** Its steps follow from the `ssl` attributes of `listen`, which are planned before any route. */
export const tls: Feature = {
  title: 'TLS',
  directives: [acme, sessionResumption, earlyData, numOcspUpdaters],
  prepare(global, planner) {
    const service = {
      sources: [],
      clientCas: {},
      clientCrls: [],
      heldKeys: [],
      signers: Math.min(usableCpus(), MAX_SIGNERS),
      sessions: planSessions(global, planner),
      acme: planAcme(global, planner),
      ocspUpdaters: global.get(numOcspUpdaters),
    };
    new TlsPlanning(planner, service, !global.lacks(acme.name));
  },
  steps(scope, planner) {
    const { clientCaAt: at } = TlsPlanning.of(planner);
    const steps: Step[] = challengeSteps(scope);
    if (at === null) return steps;
    const gate = part<typeof createClientCertificateGate>(
      new URL('./client-certificate-gate.js', import.meta.url),
      null,
    );
    return [...steps, { role: 'gate', name: 'client-ca-file', at, order: 0, ...gate }];
  },
};
