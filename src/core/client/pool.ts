// The connections to one origin.
import type { ClientConnection } from './connection.js';
import type { Multiplexer } from './http2/multiplexer.js';
import type { Origin } from './origin.js';
import { Resolver } from './resolver.js';
import type { ClientSettings } from './settings.js';
import type { TlsConnector } from './tls-connector.js';

const MAX_IDLE = 2048;

export class ConnectionPool {
  readonly resolver: Resolver;
  /** Requests in progress, tunnels included. */
  active = 0;
  /** Whether the server reads a chunked request, as far as its responses have shown. A `no` is final. */
  readsChunks: 'unknown' | 'yes' | 'no' = 'unknown';
  /** Set if the origin may be spoken to in HTTP/2. */
  http2: Multiplexer | null = null;
  /** The idle connections. The one used last is reused first, so that connections which are not needed time out. */
  private readonly idle: ClientConnection[] = [];
  private moved = false;
  private closed = false;

  constructor(
    readonly origin: Origin,
    readonly settings: ClientSettings,
    readonly tls: TlsConnector,
  ) {
    this.resolver = new Resolver(origin.host, () => this.onMoved());
  }

  get idleCount(): number {
    return this.idle.length + (this.http2?.idleCount ?? 0);
  }

  take(): ClientConnection | undefined {
    return this.idle.pop();
  }

  /** False if the connection is not wanted. */
  keep(connection: ClientConnection): boolean {
    if (this.closed || this.idle.length >= MAX_IDLE || (this.moved && !this.resolver.has(connection.address)))
      return false;
    this.idle.push(connection);
    return true;
  }

  remove(connection: ClientConnection): void {
    const index = this.idle.indexOf(connection);
    if (index !== -1) this.idle.splice(index, 1);
  }

  /** Requests in progress go on, and their connections close after them. */
  close(): void {
    this.closed = true;
    this.resolver.stop();
    this.http2?.close();
    for (const connection of this.idle.splice(0)) connection.close();
  }

  /**
   * The origin's name now has other addresses. Existing connections are retired, since under steady load they would use
   * the old addresses for ever.
   */
  private onMoved(): void {
    this.moved = true;
    this.http2?.retire();
    for (const connection of this.idle.splice(0)) connection.close();
  }
}
