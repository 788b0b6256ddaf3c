// Limits frames that make us work but bring the peer nothing, such as floods of PING or of resets. Each spends part of
// an allowance, which time and real responses restore.
import { monotonic } from '../system/turn.js';

const ALLOWANCE = 2000;
/** In milliseconds. */
const RESTORES_ONE = 5;
const PER_RESPONSE = 4;
/** Some clients answer every DATA frame with two window updates, and a PING to measure the link. */
const PER_DATA_FRAME = 3;

/** A stream that is opened and reset has cost a handler's work, so it counts as several frames. */
export const RESET_COST = 4;

export class FloodGuard {
  private allowance = ALLOWANCE;
  private restoredAt = monotonic();

  /** `refuse` throws the protocol's own error. */
  constructor(private readonly refuse: (message: string) => never) {}

  /** True once half of the allowance has been spent. */
  get suspicious(): boolean {
    return this.allowance < ALLOWANCE / 2;
  }

  spend(cost: number, what: string): void {
    const restored = Math.floor((monotonic() - this.restoredAt) / RESTORES_ONE);
    this.restoredAt += restored * RESTORES_ONE;
    this.allowance = Math.min(ALLOWANCE, this.allowance + restored) - cost;
    if (this.allowance < 0) this.refuse(`too many ${what}`);
  }

  noteResponse(): void {
    if (this.allowance < ALLOWANCE) this.allowance += PER_RESPONSE;
  }

  noteData(): void {
    if (this.allowance < ALLOWANCE) this.allowance += PER_DATA_FRAME;
  }
}
