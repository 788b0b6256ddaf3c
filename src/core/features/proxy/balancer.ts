// Chooses a backend for each request.
import type { Destination } from '../../client/origin.js';
import type { ConnectionPool } from '../../client/pool.js';
import type { Mount } from '../../forwarding/paths.js';
import type { Exchange } from '../../http/exchange.js';
import type { Backend } from './backend.js';
import { type HashSource, hashRequest, hashText, score } from './hashing.js';

export type Strategy = 'round-robin' | 'least-conn' | HashSource;

export interface Member extends Destination {
  readonly backend: Backend;
  readonly mount: Mount;
  readonly weight: number;
}

export class Balancer {
  private cursor = 0;
  /** How many requests in a row the member at the cursor has had. */
  private served = 0;
  /** The hash of each member's URL. */
  private readonly hashes: number[];

  constructor(
    private readonly members: readonly Member[],
    private readonly strategy: Strategy,
  ) {
    this.hashes = members.map(({ origin, target }) => hashText(origin.name + target));
  }

  /** Null once all are `tried`. A backend that is resting or unhealthy is still better than none. */
  choose(exchange: Exchange, tried: readonly Backend[] | null): Member | null {
    if (this.members.length === 1) return tried === null ? this.members[0] : null;
    const key = typeof this.strategy === 'string' ? null : hashRequest(exchange, this.strategy);
    if (key !== null) return this.byHash(key, tried, true) ?? this.byHash(key, tried, false);
    return this.among(tried, true) ?? this.among(tried, false);
  }

  /** The member that has one of these pools, if it is fit for requests. */
  find(pools: ReadonlySet<ConnectionPool>): Member | undefined {
    return this.members.find(({ backend }) => pools.has(backend.pool) && backend.available);
  }

  private byHash(key: number, tried: readonly Backend[] | null, availableOnly: boolean): Member | null {
    let [best, bestScore] = [null as Member | null, 0];
    for (const [index, member] of this.members.entries()) {
      if (tried?.includes(member.backend) === true || (availableOnly && !member.backend.available)) continue;
      const points = score(key, this.hashes[index], member.weight);
      if (points > bestScore) [best, bestScore] = [member, points];
    }
    return best;
  }

  /** The other strategies start their search at the cursor, so backends that are equally good are chosen in rotation. */
  private among(tried: readonly Backend[] | null, availableOnly: boolean): Member | null {
    const { members } = this;
    const roundRobin = this.strategy !== 'least-conn';
    let best = -1;
    for (let step = 0; step < members.length && (best === -1 || !roundRobin); step++) {
      const index = (this.cursor + step) % members.length;
      const { backend } = members[index];
      if (tried?.includes(backend) === true || (availableOnly && !backend.available)) continue;
      if (best === -1 || load(members[index]) < load(members[best])) best = index;
    }
    if (best === -1) return null;
    this.served = best === this.cursor ? this.served + 1 : 1;
    this.cursor = best;
    if (this.served >= members[best].weight) {
      this.cursor = (best + 1) % members.length;
      this.served = 0;
    }
    return members[best];
  }
}

function load({ backend, weight }: Member): number {
  return backend.pool.active / weight;
}
