// Estimates the round-trip time, in milliseconds: RFC 9002 section 5.

/** The guess before any measurement. It is below the RFC's 333 ms, so that a lost first packet costs 300 ms, not 1 s. */
const FIRST_GUESS = 100;
/** The precision of timers. */
const GRANULARITY = 1;

export class Rtt {
  latest = 0;
  minimum = Infinity;
  smoothed = FIRST_GUESS;
  variance = FIRST_GUESS / 2;
  /** When the first measurement was made. */
  measuredAt = Infinity;

  /** The probe timeout, before the peer's delay and any backing off are counted. */
  get timeout(): number {
    return this.smoothed + Math.max(4 * this.variance, GRANULARITY);
  }

  /** How long a packet may be overtaken before it counts as lost: section 6.1.2. */
  get lossDelay(): number {
    return Math.max((9 / 8) * Math.max(this.latest, this.smoothed), GRANULARITY);
  }

  add(sample: number, ackDelay: number, now: number): void {
    // The clock stands still within a turn, and rates are found by dividing by this.
    const latest = (this.latest = Math.max(sample, 0.01));
    this.minimum = Math.min(this.minimum, latest);
    if (this.measuredAt === Infinity) {
      this.measuredAt = now;
      this.smoothed = latest;
      this.variance = latest / 2;
      return;
    }
    const adjusted = latest >= this.minimum + ackDelay ? latest - ackDelay : latest;
    this.variance += (Math.abs(this.smoothed - adjusted) - this.variance) / 4;
    this.smoothed += (adjusted - this.smoothed) / 8;
  }
}
