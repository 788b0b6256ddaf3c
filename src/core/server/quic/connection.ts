// One QUIC connection whose handshake is done, and the engine that speaks HTTP/3 on it.
import type { ConnectionActivity } from '../../feature-api/runtime.js';
import type { Scheme, TlsInfo, TlsSiteInfo } from '../../http/connection-info.js';
import type { Application, EngineSettings } from '../../http/engine.js';
import type { Exchange } from '../../http/exchange.js';
import { Http3Connection } from '../../http3/connection.js';
import type { Http3Context, Http3Settings } from '../../http3/context.js';
import type { ServerHost } from '../../quic/host.js';
import type { Endpoint } from '../../system/endpoint.js';
import { now } from '../../system/turn.js';
import type { ClientConnection } from '../connection.js';

export type AcceptedConnection = Parameters<ServerHost['accept']>[0];

/** What the connections of one UDP socket share. */
export interface QuicContext {
  readonly application: Application;
  readonly settings: EngineSettings;
  readonly http3: Http3Settings;
  onClosed(connection: ClientConnection): void;
}

export class QuicServerConnection implements ClientConnection, Http3Context {
  readonly acceptedAt: number = now();
  readonly scheme: Scheme = 'https';
  readonly settings: EngineSettings;
  readonly application: Application;
  readonly tlsSite: TlsSiteInfo | null;
  setIndex = 0;
  draining = false;
  private readonly engine: Http3Connection;
  private closers: (() => void)[] | null = null;

  constructor(
    readonly id: number,
    private readonly quic: AcceptedConnection,
    private readonly context: QuicContext,
  ) {
    this.settings = context.settings;
    this.application = context.application;
    this.tlsSite = quic.site;
    this.engine = new Http3Connection(quic, this, context.http3);
  }

  drain(): void {
    this.draining = true;
    this.engine.drain();
  }

  exchanges(): Exchange[] {
    return this.engine.exchanges();
  }

  idleTime(): number {
    return this.engine.idleTime();
  }

  activity(): ConnectionActivity {
    return this.engine.isClosing() ? 'closing' : this.idleTime() < 0 ? 'active' : 'idle';
  }

  closeIfIdle(): boolean {
    return this.engine.closeIfIdle();
  }

  destroy(): void {
    this.engine.destroy();
  }

  remote(): Endpoint {
    return this.quic.remote();
  }

  local(): Endpoint {
    return this.quic.local();
  }

  tls(): TlsInfo | null {
    return this.quic.tls();
  }

  whenClosed(closer: () => void): void {
    (this.closers ??= []).push(closer);
  }

  closed(): void {
    if (this.closers !== null) for (const closer of this.closers.splice(0)) closer();
    this.context.onClosed(this);
  }
}
