import { parseUrl } from '../../client/origin.js';
import { DEFAULT_SETTINGS } from '../../client/settings.js';
import { oneOrMany, record } from '../../config/collection-shapes.js';
import { directive } from '../../config/directive.js';
import type { Scope } from '../../config/scope.js';
import { byKind, choice, refine, scalar, text } from '../../config/shapes.js';
import { type Feature, step } from '../../feature-api/feature.js';
import { planClient } from '../../forwarding/client-directives.js';
import { NOT_FORWARDED } from '../../forwarding/hop-fields.js';
import { isToken } from '../../http/fields.js';
import { toOctets } from '../../system/octets.js';
import { entriesInConditions, hostNames } from '../hosts/directives.js';
import type askService from './ask-service.js';
import type dropClaims from './identity-headers.js';

const url = scalar('a URL such as http://127.0.0.1:9091/api/authz/forward-auth', { type: 'string' }, (value) =>
  parseUrl(toOctets(value)) === null ? undefined : value,
);
const headerName = refine(text, 'the name of a header that can be passed to an application', (given) => {
  const name = given.toLowerCase();
  return isToken(name) && name !== 'host' && !NOT_FORWARDED.has(name) ? name : undefined;
});

export const forwardAuth = directive({
  name: 'forward-auth',
  levels: ['global', 'host', 'path'],
  shape: byKind<'OFF' | { 'url': string; 'copy-headers'?: string[] }>({
    scalar: choice(['OFF']),
    mapping: record({ url }, { 'copy-headers': oneOrMany(headerName) }),
  }),
  origin: 'h2o-ts',
  help:
    'Asks the service at {url}, such as Authelia or oauth2-proxy, about each request before any handler runs. A 2xx ' +
    "answer lets the request in, with the answer's {copy-headers} in place of the client's own. Any other answer " +
    'goes to the client. If the service fails, nobody gets in. OFF lifts a check that a path would inherit.',
});

export const singleSignOn: Feature = {
  title: 'Single sign-on',
  directives: [forwardAuth],
  steps(scope, planner) {
    const inForce = scope.find(forwardAuth);
    // The requests that do not meet a condition may reach the same application as those that do.
    const written = [...scope.inherited(forwardAuth), ...entriesInConditions(scope, forwardAuth)];
    const entry = inForce ?? written.at(0);
    // A request for a script has passed the gates of its path already.
    if (entry === undefined || scope.level === 'extension') return [];
    const reserved = [
      ...new Set(written.flatMap(({ value }) => (value === 'OFF' ? [] : (value['copy-headers'] ?? [])))),
    ];
    if (inForce === undefined || entry.value === 'OFF') {
      if (reserved.length === 0) return [];
      const module = new URL('./identity-headers.js', import.meta.url);
      return [
        step<typeof dropClaims>('gate', entry, module, reserved, { note: `OFF; removes ${reserved.join(', ')}` }),
      ];
    }
    const client = planClient(scope, planner);
    // A bundle of trusted certificates is large, so the plan has it only where it is used.
    if (!/^https:/i.test(entry.value.url)) client.tls = DEFAULT_SETTINGS.tls;
    const copied = entry.value['copy-headers'] ?? [];
    const options = { url: toOctets(entry.value.url), copied, reserved, client, hosts: namesToCheck(scope) };
    const marks = { note: entry.value.url, checksAccess: true };
    return [step<typeof askService>('gate', entry, new URL('./ask-service.js', import.meta.url), options, marks)];
  },
};

/** A host such as "default", whose name has no dot, is only a label and stands for any name. */
function namesToCheck(scope: Scope): string[] {
  const host = scope.level === 'path' ? (scope.parent as Scope) : scope;
  const names = host.level === 'host' ? hostNames(host).map((name) => name.host) : [];
  return names[0]?.includes('.') ? names : ['*'];
}
