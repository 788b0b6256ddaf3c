// The addresses of one host name. A request waits for a look-up only while no usable answer is known.
import dns from 'node:dns';
import { isIP } from 'node:net';
import { monotonic } from '../system/turn.js';

/** The system's resolver gives no TTL, so a name is looked up again this often. */
const REFRESH = 5000;
/** An answer that has not been refreshed for this many milliseconds is no longer used. */
const MAX_AGE = 60_000;
/** For this many milliseconds, an address that has failed is tried after the others. */
const SHUN = 10_000;
const MAX_ADDRESSES = 64;

export type Resolved = (addresses: string[], error: Error | null) => void;

export class Resolver {
  private addresses: string[];
  private readonly literal: boolean;
  private readonly shunned = new Map<string, number>();
  private readonly waiting = new Set<Resolved>();
  private checkedAt = -Infinity;
  private pending = false;
  private turn = 0;
  private interval: NodeJS.Timeout | null = null;

  /** `onChange` is told when the addresses differ from those known before. */
  constructor(
    private readonly host: string,
    private readonly onChange: () => void,
  ) {
    this.literal = isIP(host) !== 0;
    this.addresses = this.literal ? [host] : [];
  }

  has(address: string): boolean {
    return this.addresses.includes(address);
  }

  /**
   * Gives the addresses in the order to try, perhaps at once. Each call starts from the next one, which spreads
   * connections.
   */
  resolve(done: Resolved): void {
    if (this.literal) return done(this.addresses, null);
    const age = monotonic() - this.checkedAt;
    if (age > REFRESH) this.refresh();
    if (this.addresses.length > 0 && (age < MAX_AGE || this.interval !== null)) return done(this.inOrder(), null);
    this.waiting.add(done);
    this.refresh();
  }

  /**
   * The addresses that share the requests. They are only those of the family that the system prefers (IPv4 or IPv6),
   * since those of the other are usually the same machines again, or cannot be reached.
   */
  inUse(): string[] {
    const good = this.unshunned();
    return good.filter((address) => isIP(address) === isIP(good[0]));
  }

  forget(done: Resolved): void {
    this.waiting.delete(done);
  }

  /** A connection to `address` has failed. The name may have moved. */
  shun(address: string): void {
    if (this.literal || !this.has(address)) return;
    this.shunned.set(address, monotonic() + SHUN);
    this.refresh();
  }

  /** Keeps the answer fresh until `stop`. */
  watch(): void {
    if (this.literal || this.interval !== null) return;
    this.interval = setInterval(() => this.refresh(), REFRESH).unref();
    this.refresh();
  }

  stop(): void {
    if (this.interval !== null) clearInterval(this.interval);
    this.interval = null;
  }

  /** A look-up that fails leaves the last answer in use. */
  private refresh(): void {
    if (this.pending) return;
    this.pending = true;
    dns.lookup(this.host, { all: true }, (error, found) => {
      this.pending = false;
      this.checkedAt = monotonic();
      if (error === null && found.length > 0)
        this.adopt([...new Set(found.map(({ address }) => address))].slice(0, MAX_ADDRESSES));
      const waiting = [...this.waiting];
      this.waiting.clear();
      for (const done of waiting) done(this.inOrder(), error);
    });
  }

  private adopt(addresses: string[]): void {
    if (addresses.length === this.addresses.length && addresses.every((address) => this.has(address))) return;
    this.addresses = addresses;
    this.shunned.clear();
    this.onChange();
  }

  private inOrder(): string[] {
    const preferred = this.inUse();
    const first = this.turn++ % Math.max(1, preferred.length);
    return [...new Set([...preferred.slice(first), ...preferred, ...this.unshunned(), ...this.addresses])];
  }

  private unshunned(): string[] {
    const time = monotonic();
    return this.addresses.filter((address) => (this.shunned.get(address) ?? 0) <= time);
  }
}
