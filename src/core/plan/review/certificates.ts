import type { Reporter } from '../../config/diagnostics.js';
import { type ListenerPlan, type Plan, allListeners } from '../../feature-api/plan.js';
import { NameTable } from '../../http/name-table.js';
import { type Leaf, readLeaf, spellAddress } from '../../tls/certificates/leaf.js';
import { derOf } from '../../tls/certificates/pem.js';
import type { NamedFiles } from './review.js';

type Site = NonNullable<ListenerPlan['tls']>[number];

const DAY = 24 * 3600 * 1000;
/**
 * A certificate is expiring in its last 21 days, or its last quarter if that is shorter. Automatic renewal comes before
 * either.
 */
const NOTICE = 21 * DAY;

export function reviewVersions(plan: Plan, reporter: Reporter): void {
  for (const { options, at } of plan.listeners.flatMap((listener) => listener.tls ?? [])) {
    if (options.minVersion >= 'TLSv1.2') continue;
    reporter.warn(
      at,
      'old-tls',
      `this allows ${options.minVersion}, which RFC 8996 forbids and no current browser uses; set ` +
        '"minimum-version: TLSv1.2"',
    );
  }
}

export function reviewCertificates(plan: Plan, files: NamedFiles, reporter: Reporter): void {
  const leaves = new Map<string, Leaf | undefined>();
  const leavesOf = (site: Site): Leaf[] =>
    site.options.identities.flatMap(({ certificateFile, certificate }) => {
      // A certificate that ACME has still to fetch has no text, and is skipped.
      if (!leaves.has(certificateFile) && certificate) {
        const leaf = readLeaf(derOf(certificate));
        leaves.set(certificateFile, leaf);
        const fault = leaf && judgeDates(leaf);
        if (fault !== undefined)
          reporter.warn(
            files.get(certificateFile) ?? site.at,
            fault.code,
            `the certificate ${certificateFile} ${fault.message}`,
          );
      }
      return leaves.get(certificateFile) ?? [];
    });

  for (const { tls, hosts, address } of allListeners(plan)) {
    if (tls === null) continue;
    const sites = new NameTable<Site>();
    // As in the handshake, a host's own `listen` outranks the global one.
    for (const site of tls.toSorted((a, b) => Number(a.host === null) - Number(b.host === null))) {
      leavesOf(site);
      for (const name of site.names) sites.add(name, site);
    }
    for (const { name, port, at } of hosts.map((index) => plan.hosts[index])) {
      // Two kinds of host need no certificate here. A name with no dot, such as "default", is only a label, and a host
      // with another port is reached through another listener.
      if (!/[.:]/.test(name) || (port !== null && port !== 443 && (address.type !== 'tcp' || port !== address.port)))
        continue;
      const site = sites.find(name) ?? tls[0];
      const offered = leavesOf(site);
      if (offered.length === 0 || offered.some((leaf) => covers(leaf, name))) continue;
      reporter.warn(
        at,
        'certificate-name',
        `the certificate ${site.options.identities[0].certificateFile} does not cover ${name}; ` +
          `${describeNames(offered[0])}`,
      );
    }
  }
}

function judgeDates({ from, to }: Leaf): { code: string; message: string } | undefined {
  const now = Date.now();
  const day = (time: number): string => new Date(time).toISOString().slice(0, 10);
  if (to < now) return { code: 'certificate-expired', message: `expired on ${day(to)}` };
  if (from > now) return { code: 'certificate-not-yet-valid', message: `is not valid until ${day(from)}` };
  if (to - now < Math.min(NOTICE, (to - from) / 4))
    return { code: 'certificate-expiring', message: `expires on ${day(to)}` };
  return undefined;
}

/** As browsers judge it: by the alternative names alone. A wildcard host needs a wildcard certificate. */
function covers({ names }: Leaf, host: string): boolean {
  if (/^\[|^[\d.]+$/.test(host)) return names.includes(spellAddress(host));
  const name = host.replace(/^\*\.?/, '*.').replace(/\.$/, '');
  return names.includes(name) || names.includes(name.replace(/^[^.]+/, '*'));
}

function describeNames({ names }: Leaf): string {
  if (names.length === 0) return 'it has no subject alternative name, which browsers require';
  return `it is for ${names.slice(0, 5).join(', ')}${names.length > 5 ? ` and ${names.length - 5} more` : ''}`;
}
