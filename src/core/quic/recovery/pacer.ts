// Spreads a window over the round trip: RFC 9002 section 7.7. Credit builds up at the rate, and is spent in bursts that
// are long enough for a timer that fires up to 2 ms late.

const BURST_TIME = 3;
const LEAST_BURST = 10 * 1472;
/** The least that is worth waking for. */
const QUANTUM = 2 * 1472;

export class Pacer {
  /** The bytes that may be sent now. The last packet of a burst may take it below 0. */
  credit = LEAST_BURST;
  private filledAt = -Infinity;
  private rate = 1;

  /** `rate` is in bytes a millisecond. */
  refill(now: number, rate: number): void {
    this.credit = Math.min(this.credit + (now - this.filledAt) * rate, Math.max(LEAST_BURST, BURST_TIME * rate));
    this.filledAt = now;
    this.rate = rate;
  }

  /** When sending can go on, once the credit is spent. */
  get readyAt(): number {
    return this.filledAt + (QUANTUM - this.credit) / this.rate;
  }
}
