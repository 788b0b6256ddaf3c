// The server's half of one H2O::Redis. It connects again when it must, but never in the middle of a transaction.
import { type Outcome, RedisLink, type RedisSettings } from './redis-link.js';

/** After one of these, Redis's replies would no longer answer our commands one for one. */
const UNAVAILABLE = /^([PS]?(UN)?SUBSCRIBE|MONITOR|P?SYNC|HELLO|RESET|CLIENT REPLY)( |$)/;
const BROKEN: Outcome = ['connection', 'the connection to Redis was lost during the transaction'];

export class RedisClient {
  private link: RedisLink | null = null;
  /** The connections on which the present WATCH and MULTI were sent. */
  private watchedOn: RedisLink | null = null;
  private queuedOn: RedisLink | null = null;

  get isBusy(): boolean {
    return this.link?.isBusy ?? false;
  }

  get inTransaction(): boolean {
    return this.watchedOn !== null || this.queuedOn !== null;
  }

  send(settings: RedisSettings, words: string[]): Outcome | Promise<Outcome> {
    const [name, second = ''] = words.slice(0, 2).map((word) => word.slice(0, 16).toUpperCase());
    if (UNAVAILABLE.test(`${name} ${second}`))
      return ['unavailable', `${name} cannot be sent with call; to subscribe, use subscribe or psubscribe`];
    if (this.link === null || this.link.failure !== null) this.link = new RedisLink(settings);
    const { link, watchedOn, queuedOn } = this;
    const ends = name === 'EXEC' || name === 'DISCARD';
    if (ends) this.watchedOn = this.queuedOn = null;
    else if (name === 'MULTI') this.queuedOn = link;
    else if (name === 'WATCH') this.watchedOn ??= link;
    else if (name === 'UNWATCH' && queuedOn === null) this.watchedOn = null;
    // On a new connection, a queued command would run at once, and EXEC would run with no key watched.
    if (queuedOn !== null && queuedOn !== link && name !== 'MULTI') return BROKEN;
    if (name === 'EXEC' && watchedOn !== null && watchedOn !== link) return link.send(['DISCARD']).then(() => BROKEN);
    return link.send(words);
  }

  close(): void {
    this.link?.close();
  }
}
