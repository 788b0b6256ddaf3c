import { monotonic } from '../../system/turn.js';

/** OpenSSL accepts 0-RTT only if the ticket's age is as the client says, to within about ten seconds. */
const REPLAY_WINDOW = 15_000;
const MAX_HELLOS = 50_000;

/** Lets a worker accept each hello's 0-RTT once: RFC 8446 section 8.2. It remembers one for one or two windows. */
export class ReplayGuard {
  private recent = new Set<string>();
  private older = new Set<string>();
  private since = monotonic();

  /** `random` is the hello's. When too many have come, the answer is no, which costs the client one round trip. */
  admit(random: string, time: number = monotonic()): boolean {
    if (time - this.since >= REPLAY_WINDOW) [this.older, this.recent, this.since] = [this.recent, new Set(), time];
    if (this.recent.size >= MAX_HELLOS || this.recent.has(random) || this.older.has(random)) return false;
    this.recent.add(random);
    return true;
  }
}
