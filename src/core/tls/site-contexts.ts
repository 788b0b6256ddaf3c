import { NameTable } from '../http/name-table.js';
import type { TlsOptions, TlsSite } from './options.js';

/** A listener's TLS contexts by SNI name. Each is made when first needed, so thousands of hosts start quickly. */
export class SiteContexts<Context> {
  private readonly names = new NameTable<TlsSite>();
  private readonly made = new Map<TlsSite, Context>();

  constructor(private readonly sites: TlsSite[], private readonly create: (options: TlsOptions) => Context) {
    for (const site of sites) for (const name of site.names) this.names.add(name, site);
  }

  /** '' gives the default. */
  get(serverName: string): Context {
    const site = this.names.find(serverName.toLowerCase()) ?? this.sites[0];
    let context = this.made.get(site);
    if (context === undefined) this.made.set(site, (context = this.create(site.options)));
    return context;
  }
}
