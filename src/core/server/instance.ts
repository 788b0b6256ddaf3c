// A plan being served by this process: all that a worker and an in-process server have in common.
import type { ListenerPlan, QuicPlan } from '../feature-api/plan.js';
import type { Runtime } from '../feature-api/runtime.js';
import { ThrottledLog } from '../logging/throttled-log.js';
import { network, whyNoEpoll } from '../net/network.js';
import type { Acceptor, ListeningSocket, Transport } from '../net/transport.js';
import { Pipeline } from '../pipeline/application.js';
import { type Host, ListenerRouter } from '../pipeline/router.js';
import { fault } from '../system/turn.js';
import { type AcceptShare, ShareSchedule } from './accept-share.js';
import { AnswerHistory } from './answer-history.js';
import { type ClientConnection, type ListenerContext, ServerConnection } from './connection.js';
import { type HealthAnswer, type HealthTarget, askHealth } from './health.js';
import { IndexedSet } from './indexed-set.js';
import { type OpenWork, listOpenWork } from './open-work.js';
import type { QuicAssignment } from './quic/addresses.js';
import type { QuicListeners } from './quic/listeners.js';
import { enforceSoftLimit } from './soft-limit.js';

export interface Assignment {
  /** An index in `Plan.listeners`. */
  listener: number;
  socket: ListeningSocket;
}

/** How long past the drain timeout a connection that is closing has to deliver its 599 or GOAWAY, in milliseconds. */
const CLOSING_GRACE = 1000;

export class Instance {
  readonly answers = new AnswerHistory();
  private readonly schedule = new ShareSchedule(() => this.updateAcceptors());
  private readonly listenerContexts: ListenerContext[] = [];
  /** A server that has no other listener is asked for its health through these. */
  private readonly quicContexts: Pick<ListenerContext, 'application' | 'settings'>[] = [];
  private readonly acceptors: (Assignment & { acceptor: Acceptor })[] = [];
  private readonly deadlines: NodeJS.Timeout[] = [];
  private readonly cutOff = new Set<number>();
  private readonly connections = new IndexedSet<ClientConnection>();
  private readonly capacity: number;
  private readonly fullMessage: string;
  private readonly notices: Record<'full' | 'accept' | 'refused' | 'idle', ThrottledLog>;
  private quic: QuicListeners | null = null;
  private nextId: number;
  private full = false;
  private draining = false;
  private endDelay: (() => void) | null = null;
  private onEmpty: (() => void) | null = null;

  /** `slot` is this worker's number, which keeps connection ids apart. */
  constructor(
    private readonly runtime: Runtime,
    slot: number,
  ) {
    const { maxConnections, workers } = runtime.plan.process;
    this.capacity = Math.ceil(maxConnections / workers);
    const who =
      workers === 1
        ? 'the server has that many connections'
        : `worker ${process.pid} has its share of ${this.capacity}`;
    this.fullMessage = `max-connections (${maxConnections}) is reached: ${who}, so new connections wait until one closes`;
    const { log } = runtime;
    this.notices = {
      full: new ThrottledLog(log),
      accept: new ThrottledLog(log),
      refused: new ThrottledLog(log),
      idle: new ThrottledLog(log),
    };
    this.nextId = slot + 1;
    runtime.exchanges = () => [...this.connections].flatMap((connection) => connection.exchanges());
    runtime.activities = () => [...this.connections].map((connection) => connection.activity());
  }

  get connectionCount(): number {
    return this.connections.size;
  }

  /** Loads every module and builds every route. `quic` is absent if no UDP socket is bound. */
  async prepare(quic?: QuicAssignment): Promise<void> {
    const { runtime } = this;
    const hosts: Host[] = [];
    for (const host of runtime.plan.hosts) hosts.push(await runtime.createHost(host));
    for (const listener of runtime.plan.listeners)
      this.listenerContexts.push(await this.createListenerContext(listener, hosts));
    if (runtime.plan.quic !== null && quic !== undefined) await this.prepareQuic(runtime.plan.quic, quic, hosts);
    const {
      softLimit,
      process: { workers },
    } = runtime.plan;
    if (softLimit === null) return;
    const onClosing = (): void => {
      runtime.count?.('soft-limit-closes');
      this.notices.idle.write(
        `soft-connection-limit (${softLimit.connections}) is passed, so an idle connection is closed`,
      );
    };
    runtime.on('drain', enforceSoftLimit(this.connections, softLimit, workers, onClosing));
  }

  /** Takes the sockets over, and starts accepting. */
  async listen(assignments: Assignment[]): Promise<void> {
    this.answers.start();
    this.quic?.listen();
    for (const assignment of assignments) await this.listenAlso(assignment);
  }

  /** Takes one more socket over. */
  async listenAlso({ listener, socket }: Assignment): Promise<void> {
    const context = this.listenerContexts[listener];
    const report = (error: Error): void => this.notices.accept.write(`cannot accept a connection: ${error.message}`);
    // TCP_DEFER_ACCEPT is not used with `tcp-reuseport` or `going-away`. Both promise that closing the listener loses
    // no request, and the kernel resets the connections that it is still holding back.
    const mayDefer = !this.runtime.plan.process.reusePort && !context.settings.http1.goingAway;
    const acceptor = await (context.terminator?.network ?? network()).listen(
      socket,
      (transport) => this.accept(transport, context),
      report,
      mayDefer,
    );
    this.acceptors.push({ listener, socket, acceptor });
    if (this.full || !this.schedule.accepts(listener)) acceptor.pause();
  }

  /** Closes our descriptor of one socket. What is in its accept queue stays there for another process. */
  async stopListening({ socket }: Assignment): Promise<void> {
    const index = this.acceptors.findIndex((each) => each.socket === socket);
    if (index >= 0) await this.acceptors.splice(index, 1)[0].acceptor.close(false);
  }

  /** Why `setShare` cannot work here, or null. Node's own sockets cannot stop accepting and then start again. */
  whyNoShare(): string | null {
    const networks = this.listenerContexts.map(({ terminator }) => terminator?.network ?? network());
    if (networks.every(({ name }) => name === 'epoll')) return null;
    return `it needs the Linux speed-ups (${whyNoEpoll() ?? "TLS is running on Node's own sockets"})`;
  }

  /**
   * Accepts only a share of the new connections, or with null all of them again. With an empty share, the open
   * connections are drained too, so that their clients move to the other generation.
   */
  setShare(share: AcceptShare | null): void {
    if (this.draining) return;
    this.schedule.set(share);
    if (share !== null && share.from === share.to) for (const connection of this.connections) connection.drain();
  }

  listOpenWork(): OpenWork {
    return listOpenWork(this.connections.size, this.runtime.exchanges());
  }

  /** Requests `target` from each listener that it suits, with no socket. */
  askHealth({ origin, path }: HealthTarget): Promise<HealthAnswer[]> {
    const { listeners, quic, hosts } = this.runtime.plan;
    return Promise.all(
      (listeners.length > 0 ? listeners : (quic?.listeners ?? [])).flatMap((listener, index) => {
        const scheme = listener.tls === null ? 'http' : 'https';
        if (origin !== null && origin.scheme !== scheme) return [];
        // A wildcard stands for any name under it.
        const authority = origin?.authority ?? hosts[listener.hosts[0]].authority.replace('*', 'health');
        return askHealth(this.listenerContexts[index] ?? this.quicContexts[index], scheme, authority, path);
      }),
    );
  }

  /**
   * Stops accepting, and waits for the requests in flight. Resolves to the number of connections that outlasted
   * `timeout` milliseconds. `closing` has the listeners that nobody takes over, whose accept queues are served first.
   * It counts them as `allListeners` does.
   */
  async stop(timeout: number, closing: number[]): Promise<number> {
    this.limitDrain(timeout);
    // In a deploy the next generation takes the listeners over, and the server as a whole stays ready.
    const open = [...this.acceptors.map(({ listener }) => listener), ...(this.quic?.listening ?? [])];
    this.runtime.shuttingDown = open.length > 0 && open.every((listener) => closing.includes(listener));
    const { shutdownDelay } = this.runtime.plan.process;
    if (this.runtime.shuttingDown && shutdownDelay > 0 && shutdownDelay < timeout)
      await new Promise<void>((resolve) => this.deadlines.push(setTimeout((this.endDelay = resolve), shutdownDelay)));
    this.draining = true;
    for (const connection of this.connections) connection.drain();
    const handshakes = this.quic?.drain(closing);
    await Promise.all(
      this.acceptors.splice(0).map(async ({ listener, acceptor }) => acceptor.close(closing.includes(listener))),
    );
    this.schedule.set(null);
    this.answers.stop();
    await this.runtime.emit('drain');
    await handshakes;
    if (this.connections.size > 0) await new Promise<void>((resolve) => (this.onEmpty = resolve));
    this.quic?.close();
    for (const deadline of this.deadlines.splice(0)) clearTimeout(deadline);
    for (const notice of Object.values(this.notices)) notice.flush();
    await this.runtime.emit('stop');
    return this.cutOff.size;
  }

  /** Makes a `stop` end within `timeout` milliseconds. */
  limitDrain(timeout: number): void {
    const destroyAll = (): void => [...this.connections].forEach((connection) => connection.destroy(false));
    this.deadlines.push(
      setTimeout(() => this.endDrain(), timeout),
      setTimeout(destroyAll, timeout + CLOSING_GRACE),
    );
  }

  private endDrain(): void {
    this.endDelay?.();
    this.quic?.endDrain();
    const busy = [...this.connections].filter((connection) => !connection.closeIfIdle());
    if (busy.length > 0) this.runtime.log(`closing ${busy.length} connection(s) that did not finish in time`);
    for (const connection of busy) {
      this.cutOff.add(connection.id);
      connection.destroy();
    }
  }

  private async prepareQuic(plan: QuicPlan, assignment: QuicAssignment, hosts: Host[]): Promise<void> {
    const { QuicListeners, altSvcFor } = await import('./quic/listeners.js');
    for (const [index, context] of this.listenerContexts.entries()) context.altSvc = altSvcFor(index, plan, assignment);
    for (const listener of plan.listeners) {
      const application = await this.createApplication(listener, hosts);
      this.quicContexts.push({ application, settings: this.runtime.plan.engine });
    }
    this.quic = new QuicListeners(plan, this.runtime, {
      isFull: () => this.full,
      takeId: () => this.takeId(),
      add: (connection) => this.add(connection),
      remove: (connection) => this.onClosed(connection),
    });
    await this.quic.prepare(
      assignment,
      this.quicContexts.map(({ application }) => application),
    );
  }

  private async createApplication(listener: ListenerPlan, hosts: Host[]): Promise<Pipeline> {
    const { runtime } = this;
    const served = listener.hosts.map((index) => hosts[index]);
    const nowhere = await runtime.createRoute(runtime.plan.nowhere, served[0]);
    const router = new ListenerRouter(served, listener.tls === null ? 'http' : 'https', nowhere);
    return new Pipeline(router, this.answers.count, runtime.count);
  }

  private async createListenerContext(listener: ListenerPlan, hosts: Host[]): Promise<ListenerContext> {
    const { runtime } = this;
    const { engine } = runtime.plan;
    return {
      application: await this.createApplication(listener, hosts),
      settings: { ...engine, http1: { ...engine.http1, goingAway: listener.goingAway ?? engine.http1.goingAway } },
      terminator:
        listener.tls === null
          ? null
          : await (await import('./tls-terminator.js')).createTerminator(listener.tls, runtime),
      proxyProtocol: listener.proxyProtocol ?? false,
      onRefused: (why) => this.notices.refused.write(why),
      onClosed: (connection) => this.onClosed(connection),
    };
  }

  private accept(transport: Transport, context: ListenerContext): void {
    const connection = new ServerConnection(this.takeId(), transport, context);
    if (this.runtime.notesLocalAddress) transport.local();
    this.add(connection);
    try {
      connection.start();
      if (this.draining) connection.drain();
    } catch (error) {
      fault(error);
      connection.destroy();
    }
  }

  private takeId(): number {
    const id = this.nextId;
    this.nextId += this.runtime.plan.process.workers;
    return id;
  }

  private add(connection: ClientConnection): void {
    this.connections.add(connection);
    this.runtime.accepted++;
    this.onCountChanged();
  }

  private onClosed(connection: ClientConnection): void {
    this.connections.delete(connection);
    this.onCountChanged();
    if (this.connections.size === 0) this.onEmpty?.();
  }

  private onCountChanged(): void {
    this.runtime.connections = this.connections.size;
    const full = this.connections.size >= this.capacity;
    if (full === this.full) return;
    this.full = full;
    if (full && !this.draining) {
      this.runtime.count?.('max-connections-reached');
      this.notices.full.write(this.fullMessage);
    }
    this.updateAcceptors();
  }

  private updateAcceptors(): void {
    for (const { listener, acceptor } of this.acceptors) {
      if (this.full || !this.schedule.accepts(listener)) acceptor.pause();
      else acceptor.resume();
    }
  }
}
