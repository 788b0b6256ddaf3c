// Marks packets as able to take congestion signals, for as long as the peer's counts show that the path keeps the
// marks: RFC 9000 section 13.4.

/** The values of the IP header's two ECN bits, other than 0. */
export const ECT1 = 1;
export const ECT0 = 2;
export const CONGESTED = 3;

/** This many packets are marked at first. More are only when one of them has arrived with its mark. */
const TRIAL = 10;

export class Ecn {
  private proven = false;
  private trial = 0;
  private sent = 0;
  private reported = 0;
  private reportedCongested = 0;

  constructor(private enabled: boolean) {}

  get marking(): boolean {
    return this.enabled && (this.proven || this.trial < TRIAL);
  }

  /** Only packets that must be acknowledged tell anything of the path. */
  onMarked(count: number, eliciting: boolean): void {
    this.sent += count;
    if (eliciting) this.trial += count;
  }

  /** It may be the marks that the path drops, so the trial ends here. */
  onTimeout(): void {
    this.trial = TRIAL;
  }

  /** The counts run on over a change of path, but the new path must be tried. */
  onNewPath(): void {
    this.proven = false;
    this.trial = 0;
  }

  /**
   * Checks the counts of an ACK frame that newly acknowledges `marked` marked packets. They are null if it has none.
   * Returns whether the path has signalled congestion.
   */
  onAck(marked: number, counts: Float64Array | null): boolean {
    if (!this.enabled || (marked === 0 && counts === null)) return false;
    const congested = counts === null ? 0 : counts[CONGESTED];
    const total = counts === null ? 0 : counts[ECT0] + congested;
    this.enabled =
      counts?.[ECT1] === 0 &&
      total - this.reported >= marked &&
      total <= this.sent &&
      congested >= this.reportedCongested &&
      // A path that marks every packet as congested is broken.
      !(congested >= TRIAL && congested === total);
    if (!this.enabled) return false;
    this.proven ||= marked > 0;
    const signalled = congested > this.reportedCongested;
    this.reported = total;
    this.reportedCongested = congested;
    return signalled;
  }
}
