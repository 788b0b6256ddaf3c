// Decides when a stream's request starts: at once, unless too many run, or the client has been resetting streams
// wholesale.
import type { Application } from '../http/engine.js';
import type { Exchange } from '../http/exchange.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import { type Deferred, defer } from '../system/turn.js';

interface Stream {
  readonly exchange: Exchange;
  /** It counts against the limit on running requests. */
  admitted: boolean;
}

interface Limits {
  /** How many requests may be with the handlers at once. */
  readonly maxRequests: number;
  /** How many milliseconds requests wait on a connection that resets streams wholesale. */
  readonly dosDelay: number;
}

export class Admission implements TimerOwner, Deferred {
  private readonly waiting = new Set<Stream>();
  private readonly delay = new Timer(this);
  private running = 0;

  constructor(
    private readonly application: Application,
    private readonly limits: Limits,
  ) {}

  admit(stream: Stream, suspicious: boolean): void {
    const { maxRequests, dosDelay } = this.limits;
    if (suspicious && dosDelay > 0 && this.delay.due === 0) this.delay.set(dosDelay);
    if (this.running < maxRequests && this.delay.due === 0 && this.waiting.size === 0) this.start(stream);
    else this.waiting.add(stream);
  }

  onClose(stream: Stream): void {
    if (stream.admitted) this.running--;
    if (this.waiting.size === 0) return;
    this.waiting.delete(stream);
    defer(this);
  }

  onTimeout(): void {
    this.runDeferred();
  }

  runDeferred(): void {
    for (const stream of this.waiting) {
      if (this.running >= this.limits.maxRequests || this.delay.due !== 0) return;
      this.waiting.delete(stream);
      // A stream may have been answered while it waited, because its upload was refused. It then does not start.
      if (stream.exchange.response.originalStatus === 0) this.start(stream);
    }
  }

  private start(stream: Stream): void {
    this.running++;
    stream.admitted = true;
    this.application.start(stream.exchange);
  }
}
