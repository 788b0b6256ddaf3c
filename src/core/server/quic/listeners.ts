// The QUIC listeners of a plan, as one process serves them. This is loaded only where a plan has some.
import { setImmediate as nextLoop } from 'node:timers/promises';
import type { QuicPlan } from '../../feature-api/plan.js';
import type { Runtime } from '../../feature-api/runtime.js';
import type { Application } from '../../http/engine.js';
import { ThrottledLog } from '../../logging/throttled-log.js';
import { udpSystem } from '../../net/udp/calls.js';
import type { Admission } from '../../quic/host.js';
import { systemError } from '../../system/ffi.js';
import type { ClientConnection } from '../connection.js';
import { createQuicTls } from '../quic-tls.js';
import type { QuicAssignment } from './addresses.js';
import { type AcceptedConnection, type QuicContext, QuicServerConnection } from './connection.js';
import { QuicPort } from './port.js';

/** The process's list of all its connections, of any protocol. */
export interface ConnectionKeeper {
  /** It has its share of `max-connections`. */
  isFull(): boolean;
  takeId(): number;
  add(connection: ClientConnection): void;
  remove(connection: ClientConnection): void;
}

const F_DUPFD_CLOEXEC = 1030;
const H3_REQUEST_REJECTED = 0x10b;

export class QuicListeners {
  /** The listeners that are being read, counted as `allListeners` does. */
  listening: number[] = [];
  private readonly prepared: number[] = [];
  private closing: number[] = [];
  private readonly ports: QuicPort[] = [];
  private readonly capacity: number;
  private readonly notices: Record<'full' | 'read', ThrottledLog>;
  private connections = 0;
  /** Connections that begin while it is `draining` are drained at once. None begins once it is `closed`. */
  private state: 'open' | 'draining' | 'closed' = 'open';
  /** Set while a drain waits for the handshakes that are under way. */
  private endWait: (() => void) | null = null;

  constructor(
    private readonly plan: QuicPlan,
    private readonly runtime: Runtime,
    private readonly keeper: ConnectionKeeper,
  ) {
    this.capacity = Math.ceil((plan.maxConnections ?? Infinity) / plan.workers);
    this.notices = { full: new ThrottledLog(runtime.log), read: new ThrottledLog(runtime.log) };
    runtime.report('quic', () => this.ports.map((port) => port.report()));
  }

  /** Reads nothing yet. `applications` has one for each listener. The descriptors stay the caller's. */
  async prepare({ lane, sockets }: QuicAssignment, applications: Application[]): Promise<void> {
    for (const [index, listener] of this.plan.listeners.entries()) {
      const own = sockets.filter((socket) => socket.listener === index);
      if (lane === null || own.length === 0) continue;
      const number = this.runtime.plan.listeners.length + index;
      this.prepared.push(number);
      // A client sends 0-RTT by the limits that it remembers, so it is refused once any has changed: RFC 9000 7.4.1.
      const { maxBidirectionalStreams, maxUnidirectionalStreams, streamWindow, connectionWindow } = listener.transport;
      const limits = [maxBidirectionalStreams, maxUnidirectionalStreams, streamWindow, connectionWindow].join(' ');
      const settings = `${listener.engine.decoderTableCapacity} ${this.runtime.plan.engine.extendedConnect} ${limits}`;
      const tls = await createQuicTls(listener.tls, this.runtime, settings);
      for (const { fd, secret } of own) {
        const context: QuicContext = {
          application: applications[index],
          settings: this.runtime.plan.engine,
          http3: listener.engine,
          onClosed: (connection) => this.onClosed(connection, port),
        };
        const port: QuicPort = new QuicPort(
          { fd: duplicate(fd as number), lane, secret: Buffer.from(secret, 'hex'), listener, tls },
          {
            admit: () => this.admit(number),
            accept: (connection) => this.accept(connection, port, context),
            onFlushed: () => this.onFlushed(),
          },
        );
        this.ports.push(port);
      }
    }
  }

  listen(): void {
    this.listening = this.prepared;
    for (const port of this.ports)
      port.start((error) => this.notices.read.write(`cannot read from ${port.url}: ${error.message}`));
  }

  /**
   * Stops taking connections, and resolves once every handshake that had begun has ended one way or the other.
   * `closing` has the listeners that nobody takes over.
   */
  async drain(closing: number[]): Promise<void> {
    if (this.state !== 'open') return;
    this.closing = closing;
    this.state = 'draining';
    // The packets that were steered here before the switch are read first.
    await nextLoop();
    await nextLoop();
    if (this.state !== 'draining') return;
    this.state = 'closed';
    await new Promise<void>((resolve) => {
      this.endWait = resolve;
      this.onFlushed();
    });
  }

  /** Makes `drain` wait no longer. */
  endDrain(): void {
    this.state = 'closed';
    this.endWait?.();
    this.endWait = null;
  }

  close(): void {
    this.endDrain();
    for (const port of this.ports) port.close();
    for (const notice of Object.values(this.notices)) notice.flush();
  }

  private admit(listener: number): Admission {
    // In a deploy, the client sends its packet again, and that one reaches the next generation.
    if (this.state === 'closed') return this.closing.includes(listener) ? 'refuse' : 'drop';
    return this.hasRoom() ? 'accept' : 'refuse';
  }

  private hasRoom(): boolean {
    if (this.connections < this.capacity) return !this.keeper.isFull();
    this.notices.full.write(
      `max-quic-connections (${this.plan.maxConnections}) is reached, so new QUIC connections are refused`,
    );
    return false;
  }

  /** Handshakes do not count toward the limits, since anyone can begin one in another's name. So this checks again. */
  private accept(quic: AcceptedConnection, port: QuicPort, context: QuicContext): void {
    const isLate = this.state === 'closed' && this.endWait === null;
    if (isLate || !this.hasRoom()) {
      port.refused++;
      return quic.close(H3_REQUEST_REJECTED, 'the server takes no more connections');
    }
    const connection = new QuicServerConnection(this.keeper.takeId(), quic, context);
    this.connections++;
    port.connections++;
    port.accepted++;
    this.keeper.add(connection);
    if (this.state !== 'open') connection.drain();
  }

  private onClosed(connection: ClientConnection, port: QuicPort): void {
    this.connections--;
    port.connections--;
    this.keeper.remove(connection);
  }

  private onFlushed(): void {
    if (this.endWait !== null && this.ports.every(({ handshakes }) => handshakes === 0)) this.endDrain();
  }
}

/** The value of Alt-Svc for the TCP listener with this index, if it has a twin that is bound. */
export function altSvcFor(listener: number, plan: QuicPlan, { sockets }: QuicAssignment): string | undefined {
  const twin = sockets.find((socket) => plan.listeners[socket.listener].twin === listener);
  return twin === undefined ? undefined : `h3=":${twin.port}"; ma=86400`;
}

function duplicate(fd: number): number {
  const system = udpSystem();
  const copy = system.fcntl(fd, F_DUPFD_CLOEXEC, 0);
  if (copy < 0) throw systemError(system.errno(), 'fcntl');
  return copy;
}
