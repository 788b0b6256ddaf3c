// The messages of one `subscribe` or `psubscribe`, which wait here until Ruby asks for them.
import { fromOctets } from '../../../system/octets.js';
import type { Outcome, RedisLink } from './redis-link.js';

const MAX_UNREAD_BYTES = 16 * 1024 * 1024;
/** What a message counts for beyond its size, which limits how many small ones can wait. */
const OVERHEAD = 256;
export const NOTHING: Outcome = ['value', null];

export class RedisSubscription {
  private readonly names: Set<string>;
  private readonly unread: string[][] = [];
  private unreadBytes = 0;
  private readonly readers: ((outcome: Outcome) => void)[] = [];

  /** `owner` is the id of the client that made it. */
  constructor(
    readonly link: RedisLink,
    readonly owner: string,
    readonly byPattern: boolean,
    names: string[],
  ) {
    this.names = new Set(names);
    link.onFailure = (failure): void => this.readers.splice(0).forEach((reader) => reader(failure));
  }

  get isBusy(): boolean {
    return this.link.isBusy || this.readers.length > 0;
  }

  /** Settles once Redis has confirmed every name. */
  open(): Promise<Outcome> {
    return this.link.perform(async (client) => {
      const subscribe = (name: string): Promise<void> => {
        const listener = (message: Buffer, channel: Buffer): void =>
          this.add([...(this.byPattern ? [name] : []), channel.toString('latin1'), message.toString('latin1')]);
        return client[this.byPattern ? 'pSubscribe' : 'subscribe'](fromOctets(name), listener, true);
      };
      await Promise.all([...this.names].map(subscribe));
    });
  }

  /** Leaves these names, or all if there are none. */
  leave(given: string[]): Promise<Outcome> {
    const names = [...this.names].filter((name) => given.length === 0 || given.includes(name));
    for (const name of names) this.names.delete(name);
    if (this.names.size === 0) this.link.close(NOTHING);
    if (this.names.size === 0 || names.length === 0) return Promise.resolve(NOTHING);
    return this.link.perform((client) =>
      client[this.byPattern ? 'pUnsubscribe' : 'unsubscribe'](names.map(fromOctets)),
    );
  }

  receive(): Outcome | Promise<Outcome> {
    const message = this.link.failure === NOTHING ? undefined : this.unread.shift();
    if (message === undefined) return this.link.failure ?? new Promise((resolve) => this.readers.push(resolve));
    this.unreadBytes -= weightOf(message);
    return ['value', message];
  }

  private add(message: string[]): void {
    const reader = this.readers.shift();
    if (reader !== undefined) return reader(['value', message]);
    this.unread.push(message);
    this.unreadBytes += weightOf(message);
    if (this.unreadBytes > MAX_UNREAD_BYTES)
      this.link.close(['connection', `the subscription was closed with over ${MAX_UNREAD_BYTES} bytes unread`]);
  }
}

function weightOf(message: string[]): number {
  return message.reduce((sum, part) => sum + part.length, OVERHEAD);
}
