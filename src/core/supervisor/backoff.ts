/** The wait before a replacement doubles between these, in milliseconds, until a process has lived for STEADY. */
const [FIRST_DELAY, LONGEST_DELAY, STEADY] = [50, 10_000, 10_000];

/** Paces the replacements of one process. */
export class Backoff {
  private startedAt = performance.now();
  private delay = FIRST_DELAY;
  private timer: NodeJS.Timeout | undefined;

  /** Calls `start` after a wait, which it returns. */
  schedule(start: () => void): number {
    const wait = performance.now() - this.startedAt > STEADY ? FIRST_DELAY : this.delay;
    this.delay = Math.min(wait * 2, LONGEST_DELAY);
    this.timer = setTimeout(() => {
      this.startedAt = performance.now();
      start();
    }, wait);
    return wait;
  }

  cancel(): void {
    clearTimeout(this.timer);
  }
}
