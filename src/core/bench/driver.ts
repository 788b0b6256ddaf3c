// Runs one round: decides when each request goes. At a fixed rate a request's latency runs from when it was due, so the
// time that it waited for a free connection is not hidden. That includes our own delays. So a warm-up runs into the counted
// part without a break, on the same connections, and the two differ only in numbers: a new branch would have V8 compile again.
import { Timer, type TimerOwner } from '../net/timer.js';
import { monotonic } from '../net/turn.js';
import type { Job, Link, Round, RoundResult, Slot, SlotOwner } from './job.js';
import { Ledger } from './ledger.js';
import { createLinks } from './links.js';

/** How long a connection rests after it could not be made, in milliseconds. */
const REST = 10;
/** Timers are no finer than this, so a shorter wait polls. */
const TIMER_GRAIN = 2;
/** A longer wait is made of several, in milliseconds. */
const LONGEST_SLEEP = 1000;

export class Driver {
  readonly counted = new Ledger();
  readonly done: Promise<RoundResult>;
  private readonly uncounted = new Ledger();
  private ledger = this.uncounted;
  private readonly links: Link[];
  private readonly lanes: Lane[];
  private readonly free: Lane[];
  private startedAt = NaN;
  private endsAt = NaN;
  /** How many requests this part has, if that is known. */
  private total = NaN;
  private started = 0;
  private lastAnswerAt = NaN;
  /** What is unsent is given up at that time, or after so long without an answer. This makes a count, or a backlog, always end. */
  private givesUpAt = NaN;
  private patience = NaN;
  private polling = false;
  private sleep: NodeJS.Timeout | undefined;
  private warming: NodeJS.Timeout | undefined;
  private resolve: ((result: RoundResult) => void) | null = null;

  constructor(readonly job: Job, private readonly round: Round) {
    this.done = new Promise((resolve) => (this.resolve = resolve));
    this.links = createLinks(job);
    // Stream by stream, so that a few requests still spread over every connection.
    this.lanes = Array.from({ length: job.streams }, () => this.links.map((link) => new Lane(this, link, this.ledger))).flat();
    this.free = this.lanes.toReversed();
    if (round.warmup > 0) this.begin(this.uncounted, Infinity, Infinity);
    this.countFrom(performance.now() + round.warmup);
  }

  /** Requests in flight are dropped, and not counted. */
  finish(): void {
    const { resolve, counted } = this;
    if (resolve === null) return;
    this.resolve = null;
    const elapsed = this.ledger === counted ? performance.now() - this.startedAt : 0;
    clearTimeout(this.warming);
    for (const lane of this.lanes) lane.stop();
    for (const link of this.links) link.close();
    // The warm-up's last requests may have held every connection, and then only they have a cause to give.
    if (counted.answered + counted.failed === 0) Object.assign(counted.messages, this.uncounted.messages);
    resolve(counted.toResult(elapsed));
  }

  onAnswer(lane: Lane, status: number, bytes: number): void {
    this.lastAnswerAt = monotonic();
    lane.ledger.countAnswer(status, bytes, this.lastAnswerAt - lane.dueAt);
    this.release(lane);
  }

  onFailure(lane: Lane, cause: string, message: string): void {
    lane.ledger.countErrors(cause, message, 1);
    if (cause === 'unreachable' || cause === 'tls') setTimeout(() => this.release(lane), REST);
    else this.release(lane);
  }

  private countFrom(time: number): void {
    const { duration, requests, rate, offset } = this.round;
    const wait = time - performance.now();
    if (wait > 0) this.warming = setTimeout(() => this.countFrom(time), Math.min(wait, LONGEST_SLEEP));
    else this.begin(this.counted, duration ?? Infinity, requests ?? (rate === null ? Infinity : Math.max(0, Math.ceil((((duration ?? 0) - offset) * rate) / 1000))));
  }

  /** Requests in flight stay in the ledger of the part that sent them, and its backlog is dropped. */
  private begin(ledger: Ledger, duration: number, total: number): void {
    const timeout = total === Infinity ? Infinity : this.job.timeout;
    this.ledger = ledger;
    this.total = total;
    this.started = 0;
    this.startedAt = this.lastAnswerAt = performance.now();
    this.endsAt = this.startedAt + duration;
    this.givesUpAt = this.endsAt + timeout;
    this.patience = duration === Infinity ? 2 * timeout : Infinity;
    clearTimeout(this.sleep);
    this.sleep = undefined;
    this.dispatch();
  }

  private release(lane: Lane): void {
    this.free.push(lane);
    this.dispatch();
  }

  private dispatch(): void {
    const { rate, offset } = this.round;
    const time = performance.now();
    if (this.resolve === null) return;
    if (this.started < this.total && (time > this.givesUpAt || (time - this.lastAnswerAt > this.patience && this.ledger.failed > 0))) {
      this.ledger.countErrors('unsent', 'the server fell too far behind, or stopped answering', this.total - this.started);
      this.started = this.total;
    }
    const inTime = rate !== null || time < this.endsAt;
    while (this.free.length > 0 && inTime && this.started < this.total) {
      const dueAt = rate === null ? time : this.startedAt + offset + (this.started * 1000) / rate;
      if (dueAt > time) return this.wakeIn(dueAt - time);
      this.started++;
      (this.free.pop() as Lane).send(dueAt, this.ledger);
    }
    if (this.free.length < this.lanes.length || (inTime && this.started < this.total)) return;
    if (this.endsAt !== Infinity && time < this.endsAt) this.wakeIn(this.endsAt - time);
    else this.finish();
  }

  private wakeIn(delay: number): void {
    if (this.polling || this.sleep !== undefined) return;
    this.polling = delay < TIMER_GRAIN;
    if (this.polling) setImmediate(this.wake);
    else this.sleep = setTimeout(this.wake, Math.min(delay - 1, LONGEST_SLEEP));
  }

  private readonly wake = (): void => {
    this.polling = false;
    this.sleep = undefined;
    this.dispatch();
  };
}

/** A slot, with the deadline and the due time of its request. */
class Lane implements SlotOwner, TimerOwner {
  dueAt = 0;
  private readonly slot: Slot;
  private readonly timer = new Timer(this);

  /** `ledger` is where its request is counted. */
  constructor(private readonly driver: Driver, link: Link, public ledger: Ledger) {
    this.slot = link.createSlot(this);
  }

  send(dueAt: number, ledger: Ledger): void {
    this.ledger = ledger;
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
    this.ledger.retries += count;
  }

  onTimeout(): void {
    this.slot.cancel();
    this.onFailure('timeout', `no whole response came in ${this.driver.job.timeout} ms`);
  }
}
