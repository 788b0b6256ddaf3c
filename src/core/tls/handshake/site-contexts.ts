import { X509Certificate, createHash } from 'node:crypto';
import { NameTable } from '../../http/name-table.js';
import type { ContextMaker } from '../backend.js';
import type { ClientHello } from '../client-hello.js';
import { DEFAULT_GROUPS, type TlsSite } from '../options.js';
import type { Identity, Supplies } from '../supplies.js';

interface Made<Context> {
  /** The identities that the context was made from. */
  identities: Identity[];
  clientCa: string | null;
  clientCrls: string[];
  context: Context;
}

/** The signature schemes of TLS 1.3 by kind of key: RFC 8446 section 4.2.3. */
const SCHEMES: Record<string, number[] | undefined> = {
  'rsa': [0x804, 0x805, 0x806],
  'rsa-pss': [0x809, 0x80a, 0x80b],
  'ed25519': [0x807],
  'ed448': [0x808],
  'prime256v1': [0x403],
  'secp384r1': [0x503],
  'secp521r1': [0x603],
};
/**
 * The variants that leave the choice of identity to OpenSSL. The others are the index of the one identity that they
 * hold.
 */
const [EVERY_IDENTITY, LEGACY] = [-1, -2];
const NO_CRLS: string[] = [];

const schemesByIdentity = new WeakMap<Identity, number[]>();

/**
 * A listener's TLS contexts. Each is made when first needed, so thousands of hosts start quickly, and again when its
 * supplies change.
 */
export class SiteContexts<Context> {
  private readonly names = new NameTable<TlsSite>();
  private readonly made = new Map<TlsSite, Map<number, Made<Context>>>();

  constructor(
    private readonly sites: TlsSite[],
    private readonly supplies: Supplies,
    private readonly backend: ContextMaker<Context>,
  ) {
    // A host's own `listen` outranks the global one.
    const ranked = sites.toSorted((a, b) => Number(a.host === null) - Number(b.host === null));
    for (const site of ranked) for (const name of site.names) this.names.add(name, site);
  }

  siteFor(hello: ClientHello): TlsSite {
    return this.names.find(hello.serverName) ?? this.sites[0];
  }

  /** Null while the site has no certificate. */
  contextFor(site: TlsSite, hello: ClientHello): Context | null {
    const { options } = site;
    let identities: Identity[] = [];
    for (const id of options.acmeIdentity === null
      ? options.identities.map((identity) => identity.id)
      : [options.acmeIdentity]) {
      const identity = this.supplies.identities.get(id);
      if (identity === undefined) return null;
      identities.push(identity);
    }
    let variant = usesLegacyTls(site, hello) ? LEGACY : EVERY_IDENTITY;
    if (usesTls13(site, hello) && (identities.length > 1 || options.tls13Groups !== null)) {
      variant = chooseIdentity(identities, hello);
      identities = [identities[variant]];
    }
    const clientCa = options.clientCaFile === null ? null : this.supplies.clientCas.get(options.clientCaFile);
    const clientCrls = options.clientCrlFile === null ? NO_CRLS : this.supplies.clientCrls.get(options.clientCrlFile);
    if (clientCa === undefined || clientCrls === undefined) return null;
    let variants = this.made.get(site);
    if (variants === undefined) this.made.set(site, (variants = new Map()));
    const old = variants.get(variant);
    const sameClients = old !== undefined && old.clientCa === clientCa && old.clientCrls === clientCrls;
    if (sameClients && old.identities.every((identity, index) => identity === identities[index])) return old.context;
    const context = this.backend.createContext({
      options,
      identities,
      clientCa,
      clientCrls,
      groups: (variant < 0 ? null : options.tls13Groups) ?? DEFAULT_GROUPS,
      legacy: variant === LEGACY,
      sessionScope: createHash('sha256')
        .update(JSON.stringify([site.names, clientCa, ...clientCrls]))
        .digest('base64')
        .slice(0, 32),
      usualName: site.names[0]?.toLowerCase() ?? '',
    });
    variants.set(variant, { identities, clientCa, clientCrls, context });
    if (old !== undefined) this.backend.freeContext(old.context);
    return context;
  }

  free(): void {
    for (const variants of this.made.values())
      for (const { context } of variants.values()) this.backend.freeContext(context);
    this.made.clear();
  }
}

export function usesTls13(site: TlsSite, hello: ClientHello): boolean {
  return hello.offersTls13 && site.options.maxVersion === 'TLSv1.3';
}

/** Whether the handshake will be TLS 1.0 or 1.1, on a site that allows one of them. */
function usesLegacyTls(site: TlsSite, hello: ClientHello): boolean {
  const { minVersion, maxVersion } = site.options;
  return minVersion < 'TLSv1.2' && (maxVersion < 'TLSv1.2' || !(hello.offersTls12 || usesTls13(site, hello)));
}

/** As in H2O: the first that the client can verify, or else the last. */
function chooseIdentity(identities: Identity[], hello: ClientHello): number {
  const last = identities.length - 1;
  return identities.findIndex(
    (identity, index) =>
      index === last || schemesOf(identity).some((scheme) => hello.signatureSchemes.includes(scheme)),
  );
}

function schemesOf(identity: Identity): number[] {
  let schemes = schemesByIdentity.get(identity);
  if (schemes === undefined) {
    const key = new X509Certificate(identity.certificate).publicKey;
    schemesByIdentity.set(
      identity,
      (schemes = SCHEMES[key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? ''] ?? []),
    );
  }
  return schemes;
}
