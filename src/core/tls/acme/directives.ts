import { isIP } from 'node:net';
import { join } from 'node:path';
import { GLOBAL, directive } from '../../config/directive.js';
import { type Planner, step } from '../../config/feature.js';
import type { ListenerPlan, Step } from '../../config/plan.js';
import type { Scope } from '../../config/scope.js';
import { filePath, flag, located, record, scalar, text } from '../../config/shapes.js';
import type { Location } from '../../config/tree.js';
import type { OcspOptions } from '../ocsp/stapler.js';
import type { TlsSite } from '../options.js';
import { TlsPlanning } from '../planning.js';
import { userStateDirectory } from '../state-files.js';
import type createChallengeGate from './challenge-gate.js';
import type { AcmeOptions } from './manager.js';

export interface ServedHost {
  /** An index in `Plan.hosts`. */
  index: number;
  name: string;
}

const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory';
/** No public CA issues for these: RFC 2606, RFC 6762, RFC 8375 and ICANN's .internal. */
const RESERVED_NAME = /(^|\.)(test|example|invalid|localhost|local|internal|home\.arpa|example\.(com|net|org))$/;
/** A name and a suffix must fit in a file name. */
const MAX_NAME = 230;

const email = scalar('an e-mail address', { type: 'string' }, (value) => (/^[^\s@,?]+@[^\s@,?]+$/.test(value) ? value : undefined));
const directoryUrl = scalar('an https URL', { type: 'string' }, (value) =>
  (/^https:\/\/\S+$/i.test(value) && URL.canParse(value) ? new URL(value).href : undefined));

export const acme = directive({
  name: 'acme',
  levels: GLOBAL,
  shape: record({ 'email': email, 'accept-tos': located(flag) }, { directory: directoryUrl, storage: filePath, loader: located(text) }),
  origin: 'h2o-later',
  help: 'Gets and renews a certificate for each host whose ssl attribute names none, as in "ssl: {}". The CA must reach this server '
    + "on port 80. email is the account's contact, and accept-tos must be YES. directory is the CA's URL; Let's Encrypt's unless set. "
    + 'storage is where the account and the certificates are kept: /var/lib/h2o/acme for root, and $XDG_STATE_HOME/h2o/acme for others, '
    + 'unless set. loader is not supported.',
});

export function planAcme(global: Scope, planner: Planner): AcmeOptions | null {
  const given = global.get(acme);
  if (given === undefined) return null;
  const { 'accept-tos': accepted, loader } = given;
  if (!accepted.value) planner.error(accepted.at, 'invalid-value', 'a CA issues nothing until you accept its terms, with "accept-tos: YES"');
  if (loader !== undefined) planner.error(loader.at, 'unsupported', '"loader" is not supported: ACME is built in, so remove it');
  const storage = given.storage ?? join(process.getuid?.() === 0 ? '/var/lib/h2o' : userStateDirectory(), 'acme');
  return { email: given.email, directory: given.directory ?? LETS_ENCRYPT, storage, neverOrdered: [] };
}

/** A site for each host, made from `model`, which has no identity. */
export function planAcmeSites(model: TlsSite, hosts: ServedHost[], ocsp: OcspOptions | null, at: Location, planner: Planner): TlsSite[] {
  const planning = TlsPlanning.of(planner);
  const { acme: options } = planning.service;
  planning.wantsAcme = true;
  if (!planning.acmeWritten) {
    planner.error(at, 'missing-attribute', 'give "certificate-file" and "key-file", or "identity", or else set "acme" at the global level');
  }
  if (options === null) return [model];
  if (ocsp?.command) planner.error(at, 'invalid-value', '"ocsp-update-cmd" needs a certificate file, which ACME does not make');
  const sites = new Map<string, TlsSite>();
  for (const host of hosts) {
    const name = host.name.replace(/\.$/, '');
    const obstacle = obstacleFor(name);
    if (obstacle !== '') {
      planner[hosts.length > 1 ? 'warn' : 'error'](at, 'acme-name', `ACME cannot get a certificate for the host "${name}": ${obstacle}`);
      continue;
    }
    if (options.directory === LETS_ENCRYPT && RESERVED_NAME.test(name)) {
      planner.warn(at, 'acme-name', `no certificate is ordered for ${name}: Let's Encrypt does not issue for reserved names`);
      options.neverOrdered.push(name);
    }
    if (model.options.neverbleed) planning.service.heldKeys.push(name);
    const acmeIdentity = planning.addSource(`${name} ${JSON.stringify(ocsp)}`, { kind: 'acme', name, ocsp });
    sites.set(name, { ...model, names: [name], options: { ...model.options, acmeIdentity } });
  }
  if (sites.size === 0 && hosts.length > 1) planner.error(at, 'acme-name', 'ACME cannot get a certificate for any of the hosts');
  return sites.size === 0 ? [model] : [...sites.values()];
}

/** Called once the listeners are planned. */
export function reviewAcme(global: Scope, listeners: ListenerPlan[], planner: Planner): void {
  const entry = global.find(acme);
  if (entry === undefined) return;
  if (!TlsPlanning.of(planner).wantsAcme) {
    planner.warn(entry.at, 'no-effect', '"acme" has no effect until a listen has an ssl attribute that names no certificate, as in "ssl: {}"');
  } else if (listeners.every(({ tls }) => tls !== null)) {
    planner.warn(entry.at, 'acme-port', 'the CA checks each name over plain HTTP on port 80, but every listener here takes TLS');
  }
}

export function challengeSteps(scope: Scope): Step[] {
  const entry = scope.find(acme);
  return entry === undefined ? [] : [
    step<typeof createChallengeGate>('gate', entry, new URL('./challenge-gate.js', import.meta.url), null, { note: "answers the CA's challenges" }),
  ];
}

function obstacleFor(name: string): string {
  if (name.includes('*')) return 'a wildcard needs a DNS challenge';
  if (isIP(name.replace(/^\[(.*)\]$/, '$1')) !== 0) return 'it is an address, not a name';
  if (name.length > MAX_NAME) return `it has more than ${MAX_NAME} characters`;
  return /^([a-z0-9-]+\.)+[a-z0-9-]+$/.test(name) ? '' : 'it is not a full DNS name in ASCII';
}
