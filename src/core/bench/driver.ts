// Runs one round: decides when each request goes, and counts what comes back. At a fixed rate a request's latency
// runs from when it was due, so the time that it waited for a free connection is not hidden.
import { Tally, encodeHistogram } from '../log/histogram.js';
import { Timer, type TimerOwner } from '../net/timer.js';
import { monotonic } from '../net/turn.js';
import type { Counts, Job, Link, Round, RoundResult, Slot, SlotOwner } from './job.js';
import { createLinks } from './links.js';

/** How long a connection rests after it could not be made, in milliseconds. */
const REST = 10;
/** Timers are no finer than this, so a shorter wait polls. */
const TIMER_GRAIN = 2;

export class Driver {
  readonly counts: Counts = { statuses: {}, errors: {}, messages: {}, retries: 0, bytes: 0 };
  readonly done: Promise<RoundResult>;
  answered = 0;
  failed = 0;
  private readonly statuses = new Float64Array(1000);
  private readonly latency = new Tally();
  private readonly links: Link[];
  private readonly lanes: Lane[];
  private readonly free: Lane[];
  private readonly startedAt: number;
  private readonly endsAt: number;
  /** How many requests the round has, if that is known. */
  private readonly total: number;
  private started = 0;
  private lastAnswerAt: number;
  private waking = false;
  private resolve: ((result: RoundResult) => void) | null = null;

  constructor(readonly job: Job, private readonly round: Round) {
    this.done = new Promise((resolve) => (this.resolve = resolve));
    this.links = createLinks(job);
    // Stream by stream, so that a few requests still spread over every connection.
    this.lanes = Array.from({ length: job.streams }, () => this.links.map((link) => new Lane(this, link))).flat();
    this.free = this.lanes.toReversed();
    this.startedAt = this.lastAnswerAt = performance.now();
    this.endsAt = this.startedAt + (round.duration ?? Infinity);
    this.total = round.requests ?? (round.rate === null ? Infinity : Math.max(0, Math.ceil((((round.duration ?? 0) - round.offset) * round.rate) / 1000)));
    this.dispatch();
  }

  /** Requests in flight are dropped, and not counted. */
  finish(): void {
    const { resolve, counts } = this;
    if (resolve === null) return;
    this.resolve = null;
    const elapsed = performance.now() - this.startedAt;
    for (const lane of this.lanes) lane.stop();
    for (const link of this.links) link.close();
    this.statuses.forEach((count, status) => count > 0 && (counts.statuses[status] = count));
    resolve({ ...counts, elapsed, latency: encodeHistogram(this.latency.toHistogram()) });
  }

  onAnswer(lane: Lane, status: number, bytes: number): void {
    this.lastAnswerAt = monotonic();
    this.answered++;
    this.statuses[status]++;
    this.counts.bytes += bytes;
    this.latency.record(Math.max(1, Math.round((this.lastAnswerAt - lane.dueAt) * 1000)));
    this.release(lane);
  }

  onFailure(lane: Lane, cause: string, message: string): void {
    this.countError(cause, message, 1);
    if (cause === 'unreachable' || cause === 'tls') setTimeout(() => this.release(lane), REST);
    else this.release(lane);
  }

  private countError(cause: string, message: string, count: number): void {
    this.failed += count;
    this.counts.errors[cause] = (this.counts.errors[cause] ?? 0) + count;
    this.counts.messages[cause] ??= message;
  }

  private release(lane: Lane): void {
    this.free.push(lane);
    this.dispatch();
  }

  private dispatch(): void {
    const { rate, offset, duration } = this.round;
    const time = performance.now();
    if (this.resolve === null) return;
    if (this.started < this.total && this.total !== Infinity && this.isHopeless(time)) {
      this.countError('unsent', 'the server fell too far behind, or stopped answering', this.total - this.started);
      this.started = this.total;
    }
    const inTime = rate !== null || time < this.endsAt;
    while (this.free.length > 0 && inTime && this.started < this.total) {
      const dueAt = rate === null ? time : this.startedAt + offset + (this.started * 1000) / rate;
      if (dueAt > time) return this.wakeIn(dueAt - time);
      this.started++;
      (this.free.pop() as Lane).send(dueAt);
    }
    if (this.free.length < this.lanes.length || (inTime && this.started < this.total)) return;
    if (duration !== null && time < this.endsAt) this.wakeIn(this.endsAt - time);
    else this.finish();
  }

  /** This is what makes a run with a count, or with a backlog, always end. */
  private isHopeless(time: number): boolean {
    const { timeout } = this.job;
    return this.round.duration === null ? this.failed > 0 && time - this.lastAnswerAt > 2 * timeout : time > this.endsAt + timeout;
  }

  private wakeIn(delay: number): void {
    if (this.waking) return;
    this.waking = true;
    const wake = (): void => {
      this.waking = false;
      this.dispatch();
    };
    if (delay < TIMER_GRAIN) setImmediate(wake);
    else setTimeout(wake, Math.min(delay - 1, 1000));
  }
}

/** A slot, with the deadline and the due time of its request. */
class Lane implements SlotOwner, TimerOwner {
  dueAt = 0;
  private readonly slot: Slot;
  private readonly timer = new Timer(this);

  constructor(private readonly driver: Driver, link: Link) {
    this.slot = link.createSlot(this);
  }

  send(dueAt: number): void {
    this.dueAt = dueAt;
    this.timer.set(this.driver.job.timeout);
    this.slot.send();
  }

  stop(): void {
    if (this.timer.due !== 0) this.slot.cancel();
    this.timer.dispose();
  }

  onAnswer(status: number, bytes: number): void {
    this.timer.clear();
    this.driver.onAnswer(this, status, bytes);
  }

  onFailure(cause: string, message: string): void {
    this.timer.clear();
    this.driver.onFailure(this, cause, message);
  }

  onRetry(count: number): void {
    this.driver.counts.retries += count;
  }

  onTimeout(): void {
    this.slot.cancel();
    this.onFailure('timeout', `no whole response came in ${this.driver.job.timeout} ms`);
  }
}
