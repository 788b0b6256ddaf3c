// How CUBIC's window grows between losses: RFC 9438 section 4. Windows are in packets here, and times in seconds.

const C = 0.4;
export const CUBIC_BETA = 0.7;
/** The growth in a round trip that gives the same average rate as Reno's. */
const ALPHA = (3 * (1 - CUBIC_BETA)) / (1 + CUBIC_BETA);

export class Cubic {
  /** The window at which the curve is flat, and the time at which it gets there. */
  private plateau = 0;
  private plateauAt = 0;
  private beforeLoss = 0;
  /** The window that Reno would have. 0 until the curve has begun. */
  private reno = 0;
  private elapsed = 0;

  onLoss(window: number): void {
    // A flow that loses sooner than last time makes way for a new one: section 4.7.
    this.plateau = window < this.plateau ? (window * (1 + CUBIC_BETA)) / 2 : window;
    this.beforeLoss = window;
    this.reno = 0;
  }

  /** Returns the new window. `passed` is the time since the last call, without any in which the sender was idle. */
  grow(window: number, acked: number, passed: number, rtt: number): number {
    if (this.reno === 0) {
      this.reno = window;
      this.plateau = Math.max(this.plateau, window);
      this.plateauAt = Math.cbrt((this.plateau - window) / C);
      this.elapsed = 0;
    } else {
      this.elapsed += passed;
    }
    this.reno += ((this.reno >= this.beforeLoss ? 1 : ALPHA) * acked) / window;
    if (this.curve(this.elapsed) < this.reno) return Math.max(window, this.reno);
    const target = Math.min(Math.max(this.curve(this.elapsed + rtt), window), 1.5 * window);
    return window + ((target - window) * acked) / window;
  }

  private curve(time: number): number {
    const distance = time - this.plateauAt;
    return C * distance * distance * distance + this.plateau;
  }
}
