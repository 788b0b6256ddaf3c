// The waits of a connection: for a request, for the rest of a head, and for a client that takes nothing. It also keeps
// QUIC from timing out while a request is quiet.
import { STALL_CHECKS } from '../net/stall.js';
import { Timer, type TimerOwner } from '../system/timer.js';
import type { Http3Connection } from './connection.js';
import { REQUEST_CANCELLED, REQUEST_REJECTED } from './errors.js';
import type { Stream } from './stream.js';

/** How many PINGs are sent in one idle timeout, so that one may be lost. */
const PINGS = 3;
/** The longest time between two PINGs, in milliseconds, since a NAT has an idle timeout of its own. */
const LONGEST_PERIOD = 10_000;

/** What `stalledAt` holds for a stream that does not wait for the client, and for one whose head has not all come. */
const [NOT_WAITING, IN_HEAD] = [-1, -2];

export class Watchdog implements TimerOwner {
  private readonly timer = new Timer(this);
  /** Milliseconds between two checks of a connection that has streams. */
  private readonly period: number;
  private state: 'idle' | 'busy' | 'closing' = 'idle';
  private bytesAcked = -1;
  private quietChecks = 0;

  constructor(private readonly connection: Http3Connection) {
    const { quic, context } = connection;
    this.period = Math.min(quic.idleTimeout / PINGS, context.settings.sendTimeout / STALL_CHECKS, LONGEST_PERIOD);
    this.onIdle();
  }

  /** Milliseconds since the last stream was delivered, or -1 while there is one. */
  idleTime(): number {
    return this.state !== 'idle' ? -1 : Math.max(0, this.connection.settings.idleTimeout - this.timer.remaining());
  }

  onBusy(): void {
    this.state = 'busy';
    this.quietChecks = 0;
    this.timer.set(this.period);
  }

  onIdle(): void {
    this.state = 'idle';
    this.timer.set(this.connection.settings.idleTimeout);
  }

  /** The connection closes once the client has acknowledged its GOAWAY, or else after `send-timeout`. */
  awaitClose(): void {
    if (this.state !== 'closing') this.timer.set(this.connection.context.settings.sendTimeout);
    this.state = 'closing';
  }

  dispose(): void {
    this.timer.dispose();
  }

  onTimeout(): void {
    const { connection } = this;
    if (this.state === 'idle') return connection.closeIdle();
    if (this.state === 'closing') return connection.destroy();
    const { quic } = connection;
    const waiting = !connection.sender.scheduler.idle || connection.undelivered > connection.streams.size;
    this.quietChecks = waiting && quic.bytesAcked === this.bytesAcked ? this.quietChecks + 1 : 0;
    this.bytesAcked = waiting ? quic.bytesAcked : -1;
    if (this.quietChecks * this.period >= connection.context.settings.sendTimeout) return connection.destroy();
    this.timer.set(this.period);
    quic.ping();
    for (const stream of connection.streams.values()) this.check(stream);
  }

  private check(stream: Stream): void {
    const { connection } = this;
    const windowShut = stream.pending > 0 && stream.quic.window <= 0;
    const position = !stream.opened ? IN_HEAD : windowShut ? stream.exchange.progress.bytesSent : NOT_WAITING;
    stream.quietChecks = position !== NOT_WAITING && position === stream.stalledAt ? stream.quietChecks + 1 : 0;
    stream.stalledAt = position;
    const limit = stream.opened ? connection.context.settings.sendTimeout : connection.settings.idleTimeout;
    if (stream.quietChecks * this.period >= limit)
      connection.resetStream(stream, stream.opened ? REQUEST_CANCELLED : REQUEST_REJECTED);
  }
}
