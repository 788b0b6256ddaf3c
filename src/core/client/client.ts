// The pools of one set of settings.
import type { Multiplexer } from './http2/multiplexer.js';
import type { Origin } from './origin.js';
import { ConnectionPool } from './pool.js';
import type { ClientSettings } from './settings.js';
import { TlsConnector } from './tls-connector.js';

const MAX_ORIGINS = 1024;

export class Client {
  private readonly tls: TlsConnector;
  private readonly held = new Map<string, ConnectionPool>();
  /** Oldest first. */
  private readonly passing = new Map<string, ConnectionPool>();
  private multiplex: ((pool: ConnectionPool) => Multiplexer) | null = null;
  private closed = false;

  constructor(readonly settings: ClientSettings) {
    this.tls = new TlsConnector(settings.tls);
  }

  /** Loads the code for HTTP/2 if the settings ask for it. Await it before asking for a pool. */
  async loadHttp2(): Promise<void> {
    const { http2 } = this.settings;
    if (http2 === undefined || this.multiplex !== null) return;
    const loaded = await import('./http2/multiplexer.js');
    this.multiplex = (pool): Multiplexer => new loaded.Multiplexer(pool, http2);
  }

  /** Gives the pool for an origin that a request or a response named. Only a limited number of such pools are kept. */
  pool(origin: Origin): ConnectionPool {
    let pool = this.held.get(origin.name) ?? this.passing.get(origin.name);
    if (pool !== undefined) return pool;
    if (this.passing.size >= MAX_ORIGINS) {
      const [name, oldest] = this.passing.entries().next().value as [string, ConnectionPool];
      oldest.close();
      this.passing.delete(name);
    }
    this.passing.set(origin.name, (pool = new ConnectionPool(origin, this.settings, this.tls)));
    pool.http2 = this.multiplex?.(pool) ?? null;
    if (this.closed) pool.close();
    return pool;
  }

  /** The pool of a configured origin. It lasts as long as the client, and its name is kept resolved. */
  hold(origin: Origin): ConnectionPool {
    const pool = this.pool(origin);
    this.passing.delete(origin.name);
    this.held.set(origin.name, pool);
    if (origin.socketPath === null) pool.resolver.watch();
    if (origin.scheme === 'https') this.tls.prepare();
    return pool;
  }

  /** Closes the idle connections now, and the others when their requests end. */
  close(): void {
    this.closed = true;
    for (const pool of [...this.held.values(), ...this.passing.values()]) pool.close();
  }
}
