// A plan being served by this process: all that a worker and an in-process server have in common.
import type { ListenerPlan } from '../config/plan.js';
import { network } from '../net/network.js';
import type { Acceptor, ListeningSocket, Transport } from '../net/transport.js';
import { fault } from '../net/turn.js';
import { Pipeline } from '../pipeline/application.js';
import { type Host, Router } from '../pipeline/router.js';
import { Connection, type Entrance } from './connection.js';
import type { Runtime } from './runtime.js';
import { enforceSoftLimit } from './soft-limit.js';

export interface Assignment {
  /** An index in `Plan.listeners`. */
  listener: number;
  socket: ListeningSocket;
}

export class Instance {
  private readonly entrances: Entrance[] = [];
  private readonly acceptors: Acceptor[] = [];
  private readonly connections = new Set<Connection>();
  private readonly capacity: number;
  private nextId: number;
  private full = false;
  private onEmpty: (() => void) | null = null;

  /** `slot` is this worker's number, which keeps connection ids apart. */
  constructor(private readonly runtime: Runtime, slot: number) {
    const { maxConnections, workers } = runtime.plan.process;
    this.capacity = Math.ceil(maxConnections / workers);
    this.nextId = slot + 1;
  }

  /** Loads every module and builds every route. */
  async prepare(): Promise<void> {
    const { runtime } = this;
    const hosts: Host[] = [];
    for (const host of runtime.plan.hosts) hosts.push(await runtime.createHost(host));
    for (const listener of runtime.plan.listeners) this.entrances.push(await this.createEntrance(listener, hosts));
    const { softLimit, process: { workers } } = runtime.plan;
    if (softLimit !== null) runtime.on('drain', enforceSoftLimit(this.connections, softLimit, workers));
  }

  /** Takes the sockets over, and starts accepting. */
  async listen(assignments: Assignment[]): Promise<void> {
    for (const { listener, socket } of assignments) {
      const entrance = this.entrances[listener];
      const report = (error: Error): void => this.runtime.log(`cannot accept a connection: ${error.message}`);
      this.acceptors.push(await (entrance.terminator?.network ?? network()).listen(socket, (transport) => this.accept(transport, entrance), report));
    }
  }

  /** Stops accepting, and waits for the requests in flight. Those that outlast `timeout` milliseconds are cut off. */
  async stop(timeout: number): Promise<void> {
    for (const acceptor of this.acceptors.splice(0)) acceptor.close();
    await this.runtime.emit('drain');
    if (this.connections.size > 0) {
      const deadline = setTimeout(() => this.destroyConnections(), timeout);
      await new Promise<void>((resolve) => {
        this.onEmpty = resolve;
        for (const connection of this.connections) connection.drain();
      });
      clearTimeout(deadline);
    }
    await this.runtime.emit('stop');
  }

  destroyConnections(): void {
    if (this.connections.size > 0) this.runtime.log(`closing ${this.connections.size} connection(s) that did not finish in time`);
    for (const connection of this.connections) connection.destroy();
  }

  private async createEntrance(listener: ListenerPlan, hosts: Host[]): Promise<Entrance> {
    const { runtime } = this;
    const served = listener.hosts.map((index) => hosts[index]);
    const nowhere = await runtime.createRoute(runtime.plan.nowhere, served[0]);
    return {
      application: new Pipeline(new Router(served, listener.tls === null ? 'http' : 'https', nowhere)),
      settings: runtime.plan.engine,
      terminator: listener.tls === null ? null : await (await import('../tls/terminator.js')).createTerminator(listener.tls),
      onClosed: (connection) => this.onClosed(connection),
    };
  }

  private accept(transport: Transport, entrance: Entrance): void {
    const connection = new Connection(this.nextId, transport, entrance);
    this.nextId += this.runtime.plan.process.workers;
    this.connections.add(connection);
    this.onCountChanged();
    try {
      connection.start();
    } catch (error) {
      fault(error);
      connection.destroy();
    }
  }

  private onClosed(connection: Connection): void {
    this.connections.delete(connection);
    this.onCountChanged();
    if (this.connections.size === 0) this.onEmpty?.();
  }

  private onCountChanged(): void {
    this.runtime.connections = this.connections.size;
    const full = this.connections.size >= this.capacity;
    if (full === this.full) return;
    this.full = full;
    for (const acceptor of this.acceptors) {
      if (this.full) acceptor.pause();
      else acceptor.resume();
    }
  }
}
