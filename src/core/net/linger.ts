// Closing a socket with unread input resets it, and a reset can destroy the last response before the peer
// reads it. So we close our direction first and drop input for a while (RFC 9112 section 9.6).
import { outbox } from './outbox.js';
import { Timer, type TimerOwner } from './timer.js';
import type { Transport, TransportSink } from './transport.js';

const LINGER = 2000;

/** Closes gently. The present sink hears `onClose` and nothing else. `sendTimeout` bounds the wait for buffered bytes. */
export function linger(transport: Transport, sendTimeout: number): void {
  outbox.flush();
  transport.sink = new Lingering(transport, transport.sink, sendTimeout);
  transport.resume();
  transport.end();
}

class Lingering implements TransportSink, TimerOwner {
  private readonly timer = new Timer(this);
  private waited = 0;
  private flushing: boolean;

  constructor(private readonly transport: Transport, private readonly sink: TransportSink, private readonly sendTimeout: number) {
    this.flushing = transport.buffered > 0;
    this.timer.set(LINGER);
  }

  onData(): void {}
  onEnd(): void {}
  onDrain(): void {}

  onClose(error: Error | null): void {
    this.timer.dispose();
    this.sink.onClose(error);
  }

  onTimeout(): void {
    this.waited += LINGER;
    if (!this.flushing || this.waited > this.sendTimeout) return this.transport.destroy();
    this.flushing = this.transport.buffered > 0;
    this.timer.set(LINGER);
  }
}
