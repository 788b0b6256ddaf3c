// One accepted connection, from its handshake to the engine that speaks its protocol.
import type { ConnectionActivity } from '../feature-api/runtime.js';
import type { Scheme, TlsInfo } from '../http/connection-info.js';
import type { Application, Engine, EngineContext, EngineSettings, Http2Upgrade } from '../http/engine.js';
import type { Exchange } from '../http/exchange.js';
import { Http1Connection } from '../http1/connection.js';
import { Http2Connection } from '../http2/connection.js';
import { InputBuffer } from '../net/input-buffer.js';
import { type ProxiedEnds, readProxyHeader } from '../net/proxy-protocol.js';
import type { Transport, TransportSink } from '../net/transport.js';
import type { Endpoint } from '../system/endpoint.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import { now } from '../system/turn.js';
import type { TlsClient, TlsSite, TlsTerminator } from '../tls/options.js';

/** What the connections of one listener share. */
export interface ListenerContext {
  readonly application: Application;
  readonly settings: EngineSettings;
  readonly terminator: TlsTerminator | null;
  readonly proxyProtocol: boolean;
  altSvc?: string;
  /** A connection is being closed before it could make a request. */
  onRefused(why: string): void;
  onClosed(connection: ServerConnection): void;
}

/** A connection of any protocol, as the process that holds it sees it. */
export interface ClientConnection {
  readonly id: number;
  setIndex: number;
  readonly draining: boolean;
  drain(): void;
  exchanges(): Exchange[];
  idleTime(): number;
  activity(): ConnectionActivity;
  /** False if closing now would cut something off. */
  closeIfIdle(): boolean;
  destroy(reset?: boolean): void;
}

/** It is its transport's sink until an engine takes over. */
export class ServerConnection implements ClientConnection, EngineContext, TransportSink, TimerOwner, TlsClient {
  readonly acceptedAt: number = now();
  readonly scheme: Scheme;
  readonly settings: EngineSettings;
  readonly application: Application;
  tlsSite: TlsSite | null = null;
  setIndex = 0;
  private engine: Engine | null = null;
  private handshakeTimer: Timer | null = null;
  /** Input so far, while a PROXY header may still be coming. */
  private preamble: InputBuffer | null = null;
  private proxied: ProxiedEnds | null = null;
  private closers: (() => void)[] | null = null;
  draining = false;

  constructor(
    readonly id: number,
    private transport: Transport,
    private readonly listener: ListenerContext,
  ) {
    this.scheme = listener.terminator === null ? 'http' : 'https';
    this.settings = listener.settings;
    this.application = listener.application;
    transport.sink = this;
  }

  get altSvc(): string | undefined {
    return this.listener.altSvc;
  }

  start(): void {
    const { terminator, proxyProtocol } = this.listener;
    if (terminator === null && !proxyProtocol) return this.startEngine('');
    this.handshakeTimer = new Timer(this);
    this.handshakeTimer.set(this.settings.handshakeTimeout);
    if (proxyProtocol) this.preamble = new InputBuffer();
    else terminator?.accept(this.transport, null, this);
  }

  onHello(transport: Transport, site: TlsSite): void {
    this.transport = transport;
    this.tlsSite = site;
  }

  onSecure(protocol: string): void {
    this.startEngine(protocol);
  }

  drain(): void {
    this.draining = true;
    this.engine?.drain();
  }

  exchanges(): Exchange[] {
    return this.engine?.exchanges() ?? [];
  }

  idleTime(): number {
    return this.engine?.idleTime() ?? -1;
  }

  activity(): ConnectionActivity {
    if (this.engine?.isClosing() ?? this.draining) return 'closing';
    return this.idleTime() < 0 ? 'active' : 'idle';
  }

  closeIfIdle(): boolean {
    return this.engine?.closeIfIdle() ?? false;
  }

  destroy(reset: boolean = true): void {
    this.transport.destroy(reset);
  }

  remote(): Endpoint {
    return this.proxied?.remote ?? this.transport.remote();
  }

  local(): Endpoint {
    return this.proxied?.local ?? this.transport.local();
  }

  tls(): TlsInfo | null {
    return this.transport.tls();
  }

  switchToHttp2(input: Buffer, upgrade: Http2Upgrade | null): void {
    // ALPN never chooses HTTP/2 below TLS 1.2, but a client can send the preface unasked: RFC 9113 section 9.2.
    if ((this.tls()?.version ?? 'TLSv1.2') < 'TLSv1.2') return this.transport.close();
    const engine = new Http2Connection(this.transport, this);
    this.use(engine);
    if (upgrade !== null) engine.adopt(upgrade);
    engine.onData(input, 0, input.length);
  }

  whenClosed(closer: () => void): void {
    (this.closers ??= []).push(closer);
  }

  closed(): void {
    this.handshakeTimer?.dispose();
    if (this.closers !== null) for (const closer of this.closers.splice(0)) closer();
    this.listener.onClosed(this);
  }

  onData(buffer: Buffer, start: number, end: number): void {
    if (this.preamble === null) return;
    this.preamble.append(buffer, start, end);
    const input = this.preamble.buffer.subarray(0, this.preamble.end);
    const header = readProxyHeader(input);
    if (header === 'incomplete') return;
    this.preamble = null;
    if (header === 'invalid') return this.refuse('its PROXY header is not valid');
    this.proxied = header.ends;
    const {
      transport,
      listener: { terminator },
    } = this;
    if (terminator === null) this.startEngine('');
    else terminator.accept(transport, null, this);
    if (header.length < input.length) transport.sink.onData(input, header.length, input.length);
  }

  onDrain(): void {}

  onEnd(): void {
    this.transport.destroy();
  }

  onTimeout(): void {
    const what = this.preamble === null ? 'its TLS handshake' : 'its PROXY header';
    // Browsers and monitors open connections that they never use, which is no fault.
    if (this.tlsSite === null && !this.preamble?.end) this.transport.destroy();
    else this.refuse(`it did not finish ${what} in ${this.settings.handshakeTimeout / 1000} s (handshake-timeout)`);
  }

  onClose(): void {
    this.closed();
  }

  private refuse(why: string): void {
    this.listener.onRefused(`closing a connection from ${this.remote().address || 'a Unix socket'}: ${why}`);
    this.transport.destroy();
  }

  private startEngine(protocol: string): void {
    this.handshakeTimer?.dispose();
    this.handshakeTimer = null;
    this.use(protocol === 'h2' ? new Http2Connection(this.transport, this) : new Http1Connection(this.transport, this));
  }

  private use(engine: Engine & TransportSink): void {
    this.engine = this.transport.sink = engine;
    if (this.draining) engine.drain();
  }
}
