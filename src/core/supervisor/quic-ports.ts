// The master's UDP sockets. Each QUIC address has a socket for every lane (see net/udp/steering.ts), and each
// generation has a lease on some lanes. So old and new workers never read each other's packets, and a deploy only
// changes which lanes get new connections.
//
// Closing a socket would renumber another. So an address keeps all its sockets until no generation uses it.
import { randomBytes } from 'node:crypto';
import { bindUdp } from '../net/udp/bind.js';
import { udpSystem } from '../net/udp/calls.js';
import { Steering } from '../net/udp/steering.js';
import { type Binding, overlaps } from '../server/listeners.js';
import { bindQuicListener, quicUrl } from '../server/quic/addresses.js';
import { messageOf } from '../system/errors.js';
import { localEndpoint } from '../system/linux.js';
import type { MasterQuicPlan, QuicSetup } from './protocol.js';

/** The sockets of one address. */
interface Group {
  key: string;
  host: string;
  port: number;
  secret: Buffer;
  /** By lane. */
  fds: number[];
}

export class QuicPorts {
  /** The newest is first. */
  readonly leases: QuicLease[] = [];

  constructor(readonly log: (line: string) => void) {}

  /** Sets lanes aside for a new generation. The lease binds nothing until it is asked to. */
  lease(plan: MasterQuicPlan): QuicLease {
    const taken = new Set(this.leases.flatMap(({ lanes }) => lanes));
    const lanes: number[] = [];
    for (let lane = 0; lanes.length < plan.lanes; lane++) if (!taken.has(lane)) lanes.push(lane);
    this.leases.unshift(new QuicLease(this, plan, lanes));
    return this.leases[0];
  }

  groups(): Group[] {
    return [...new Set(this.leases.flatMap(({ places }) => places.map(({ group }) => group)))];
  }

  /**
   * Gives an address's new connections to the newest generation that serves it. A canary leaves some to the one before.
   * Where none serves it any longer, they go where they went, and the workers there turn them away.
   */
  steer(): void {
    for (const group of this.groups()) {
      const serving = this.leases.filter((lease) => lease.serves(group));
      if (serving.length === 0) continue;
      const shares = serving.slice(0, serving[0].percent < 100 ? 2 : 1);
      try {
        new Steering(group.secret).attach(
          group.fds[0],
          group.fds.length,
          shares.map(({ accepting, percent }) => ({ lanes: accepting, percent })),
        );
      } catch (error) {
        this.log(`cannot steer the packets of ${quicUrl(group.host, group.port)}: ${messageOf(error)}`);
      }
    }
  }
}

export class QuicLease {
  readonly places: { listener: number; group: Group }[] = [];
  /** The lanes on which the generation takes new connections. */
  accepting: number[] = [];
  /** Its share of them while an older generation serves too. */
  percent = 100;
  private retired = false;

  constructor(
    private readonly ports: QuicPorts,
    private readonly plan: MasterQuicPlan,
    readonly lanes: number[],
  ) {}

  get urls(): string[] {
    return this.places.map(({ group: { host, port } }) => quicUrl(host, port));
  }

  get setup(): QuicSetup {
    return {
      lanes: this.lanes,
      addresses: this.places.map(({ listener, group: { port, secret, fds } }) => ({
        listener,
        port,
        secret: secret.toString('hex'),
        fds: [...fds],
      })),
    };
  }

  /** A listener that cannot be bound is left out if `onSkipped` is given. Otherwise this throws. */
  async bind(tcp: Binding[], onSkipped?: (error: unknown) => void): Promise<void> {
    const { listeners } = this.plan;
    for (const listener of listeners.keys()) {
      try {
        await bindQuicListener(listeners, listener, tcp, (host, port, key) => this.add(listener, host, port, key));
      } catch (error) {
        this.giveUp((place) => place.listener === listener);
        if (onSkipped === undefined) throw error;
        onSkipped(error);
      }
    }
  }

  serves(group: Group): boolean {
    return !this.retired && this.accepting.length > 0 && this.places.some((place) => place.group === group);
  }

  accept(lanes: number[]): void {
    this.accepting = lanes.toSorted((a, b) => a - b);
    this.ports.steer();
  }

  /**
   * Sends new connections elsewhere. The generation's own still reach it. Returns the listeners that nobody takes over.
   */
  retire(): number[] {
    this.retired = true;
    this.ports.steer();
    const left = this.places.filter(({ group }) => !this.ports.leases.some((lease) => lease.serves(group)));
    return [...new Set(left.map(({ listener }) => listener))];
  }

  /** Call it once the generation's processes have gone. */
  end(): void {
    this.giveUp(() => true);
    this.ports.leases.splice(this.ports.leases.indexOf(this), 1);
  }

  private add(listener: number, host: string, port: number, key: string): number {
    const held = this.ports.groups();
    if (this.places.some(({ group }) => overlaps(group, host, port)))
      throw Object.assign(new Error('in use'), { code: 'EADDRINUSE' });
    const group = held.find((each) => each.key === key || (each.host === host && each.port === port)) ?? {
      key,
      host,
      port: held.some((each) => overlaps(each, host, port)) ? port : findPort(host, port),
      secret: randomBytes(32),
      fds: [],
    };
    const count = Math.max(...this.lanes) + 1;
    const had = group.fds.length;
    try {
      while (group.fds.length < count) group.fds.push(bindUdp(host, group.port, true));
    } catch (error) {
      for (const fd of group.fds.splice(had).reverse()) udpSystem().close(fd);
      throw error;
    }
    // The first clients wait on the first lane, which the first worker will read.
    if (had === 0) new Steering(group.secret).attach(group.fds[0], count, [{ lanes: [this.lanes[0]], percent: 100 }]);
    this.places.push({ listener, group });
    return group.port;
  }

  private giveUp(leaves: (place: QuicLease['places'][number]) => boolean): void {
    const before = this.ports.groups();
    this.places.splice(0, Infinity, ...this.places.filter((place) => !leaves(place)));
    const after = this.ports.groups();
    for (const { fds } of before.filter((group) => !after.includes(group))) for (const fd of fds) udpSystem().close(fd);
  }
}

/** Binds without SO_REUSEPORT, which shows that no other server has sockets that would be counted among ours. */
function findPort(host: string, asked: number): number {
  const fd = bindUdp(host, asked, false);
  const { port } = localEndpoint(udpSystem(), fd);
  udpSystem().close(fd);
  return port;
}
