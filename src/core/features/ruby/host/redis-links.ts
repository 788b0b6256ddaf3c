// The Redis connections of one VM, or of a worker's compiled handlers. Some handlers make a client for each request and
// never disconnect it, so connections that are not in use are closed here. Their clients connect again when they need to.
import { RedisClient } from './redis-client.js';
import { type Outcome, RedisLink, takeSettings } from './redis-link.js';
import { NOTHING, RedisSubscription } from './redis-subscription.js';

interface Entry {
  user: RedisClient | RedisSubscription;
  /** How many sweeps in a row have found it unused. */
  idleSweeps: number;
}

const MAX_CONNECTIONS = 1024;
/** Past this many, making a connection closes a client's that is not in use. */
const SPARE_CONNECTIONS = 64;
const SWEEP_INTERVAL = 10_000;
/** A connection is closed after a minute without use. */
const IDLE_SWEEPS = 6;
const FULL: Outcome = ['connection', `${MAX_CONNECTIONS} connections to Redis are in use already`];

export class RedisLinks {
  /** By the id that Ruby gave, in order of last use. */
  private readonly entries = new Map<string, Entry>();
  private readonly sweeper = setInterval(() => this.sweep(), SWEEP_INTERVAL).unref();

  run(name: string, [id, ...words]: string[]): Outcome | Promise<Outcome> {
    if (name === 'redis-close') return this.close(id);
    const user = this.use(id);
    if (name === 'redis-receive') return user instanceof RedisSubscription ? user.receive() : NOTHING;
    const settings = takeSettings(words);
    if (name === 'redis-command') {
      const client = user ?? (this.makeRoom() ? this.add(id, new RedisClient()) : undefined);
      return client instanceof RedisClient ? client.send(settings, words) : FULL;
    }
    if (name === 'redis-unsubscribe') return this.unsubscribe(id, words[0] === 'PSUBSCRIBE', words.slice(1));
    if (name !== 'redis-subscribe') throw new Error(`there is no operation named ${name}`);
    if (!this.makeRoom()) return FULL;
    const [own, kind, ...names] = words;
    return this.add(own, new RedisSubscription(new RedisLink(settings), id, kind === 'PSUBSCRIBE', names)).open();
  }

  closeAll(): void {
    clearInterval(this.sweeper);
    for (const id of this.entries.keys()) this.drop(id);
  }

  /** Closing a client closes its subscriptions too. */
  private close(id: string): Outcome {
    for (const [own] of this.subscriptionsOf(id)) this.drop(own);
    this.drop(id);
    return NOTHING;
  }

  private async unsubscribe(id: string, byPattern: boolean, names: string[]): Promise<Outcome> {
    const chosen = this.subscriptionsOf(id).filter(([, each]) => each.byPattern === byPattern);
    const leaving = chosen.map(([, each]) => each.leave(names));
    for (const [own, { link }] of chosen) if (link.failure === NOTHING) this.drop(own);
    return (await Promise.all(leaving)).find(([kind]) => kind !== 'value') ?? NOTHING;
  }

  private subscriptionsOf(id: string): [string, RedisSubscription][] {
    const found: [string, RedisSubscription][] = [];
    for (const [own, { user }] of this.entries)
      if (user instanceof RedisSubscription && user.owner === id) found.push([own, user]);
    return found;
  }

  private use(id: string): Entry['user'] | undefined {
    const entry = this.entries.get(id);
    this.entries.delete(id);
    return entry && this.add(id, entry.user);
  }

  private add<User extends Entry['user']>(id: string, user: User): User {
    this.entries.set(id, { user, idleSweeps: 0 });
    return user;
  }

  private drop(id: string): void {
    const user = this.entries.get(id)?.user;
    this.entries.delete(id);
    if (user instanceof RedisSubscription) user.link.close(NOTHING);
    else user?.close();
  }

  private makeRoom(): boolean {
    for (const [id, { user }] of this.entries) {
      if (this.entries.size < SPARE_CONNECTIONS) break;
      if (user instanceof RedisClient && !user.isBusy && !user.inTransaction) this.drop(id);
    }
    return this.entries.size < MAX_CONNECTIONS;
  }

  private sweep(): void {
    for (const [id, entry] of this.entries) {
      const { user } = entry;
      entry.idleSweeps = user.isBusy ? 0 : entry.idleSweeps + 1;
      if (entry.idleSweeps <= IDLE_SWEEPS) continue;
      // A client in a transaction is remembered for another minute, so that the rest of it fails.
      if (user instanceof RedisClient && user.inTransaction && entry.idleSweeps <= 2 * IDLE_SWEEPS) user.close();
      else this.drop(id);
    }
  }
}
