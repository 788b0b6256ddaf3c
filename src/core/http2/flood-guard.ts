// Frames that make us work and bring the peer nothing spend an allowance. Time and finished responses restore it.
import { monotonic } from '../net/turn.js';
import { ENHANCE_YOUR_CALM, Http2Error } from './errors.js';

const ALLOWANCE = 2000;
const PER_SECOND = 200;
const PER_RESPONSE = 4;

/** A stream that is opened and reset has cost a handler's work, so it counts as several frames. */
export const RESET_COST = 4;

export class FloodGuard {
  private allowance = ALLOWANCE;
  private restoredAt = monotonic();

  /** Half of the allowance is gone. */
  get suspicious(): boolean {
    return this.allowance < ALLOWANCE / 2;
  }

  spend(cost: number, what: string): void {
    const time = monotonic();
    this.allowance = Math.min(ALLOWANCE, this.allowance + Math.floor(((time - this.restoredAt) * PER_SECOND) / 1000)) - cost;
    if (time - this.restoredAt >= 1000 / PER_SECOND) this.restoredAt = time;
    if (this.allowance < 0) throw new Http2Error(ENHANCE_YOUR_CALM, `too many ${what}`);
  }

  noteResponse(): void {
    if (this.allowance < ALLOWANCE) this.allowance += PER_RESPONSE;
  }
}
