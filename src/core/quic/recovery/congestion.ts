// The congestion window of a path: RFC 9002 section 7. Packets are known here by their serial numbers.
import type { QuicOptions } from '../options.js';
import { MIN_DATAGRAM } from '../wire/header.js';
import { CUBIC_BETA, Cubic } from './cubic.js';

const MAX_WINDOW = 16 * 1024 * 1024;

export class Congestion {
  window: number;
  threshold = Infinity;
  /** The size of a full packet. */
  private unit = MIN_DATAGRAM;
  private cubic: Cubic | null = null;
  /** The last packet that was sent before the window was cut. It and those before it change the window no more. */
  private cutAfter = -1;
  /** The last packet after which the window held the sender back. Later ones do not show that it could be larger. */
  private fullAfter = -1;
  private grownAt = 0;
  /** The window to jump to when the first one is full, or 0. */
  private jumpTo = 0;
  /** The packets of a jump in progress, and the bytes of them that were acknowledged. */
  private jumpFrom = Infinity;
  private jumpAcked = 0;

  constructor(private readonly options: QuicOptions) {
    this.window = Math.max(2, options.initialWindow) * MIN_DATAGRAM;
  }

  /** The window is a guess that no acknowledgement supports yet, so it must be paced. */
  get jumping(): boolean {
    return this.jumpFrom !== Infinity && this.jumpAcked === 0;
  }

  /** How much faster than a window in each round trip the pacer may send: section 7.7. */
  get pacingGain(): number {
    return this.jumping ? 1 : this.window < this.threshold ? 2 : 1.25;
  }

  setPacketSize(size: number): void {
    this.unit = size;
    this.window = Math.max(this.window, 2 * size);
  }

  planJump(window: number): void {
    this.jumpTo = Math.min(window, MAX_WINDOW);
  }

  /** The sender has more to send, and has been held back after the packet `serial`. */
  onFull(serial: number): void {
    this.fullAfter = serial;
    if (this.jumpTo === 0) return;
    // Slow start doubles the window in the same time, and is safer.
    if (this.threshold === Infinity && this.jumpTo > 2 * this.window) {
      this.window = this.jumpTo;
      this.jumpFrom = serial + 1;
    }
    this.jumpTo = 0;
  }

  /** Whether the window has been cut since this packet was sent. */
  isCut(serial: number): boolean {
    return serial <= this.cutAfter;
  }

  /** Whether the acknowledgement of this packet may grow the window. */
  counts(serial: number): boolean {
    return !this.isCut(serial) && (serial <= this.fullAfter || !this.options.respectAppLimited);
  }

  /** `bytes` are those that count, `newest` is the last packet acknowledged, and `inFlight` what was in flight before. */
  onAcked(bytes: number, newest: number, inFlight: number, now: number, rtt: number): void {
    if (this.jumpFrom !== Infinity && !this.followJump(bytes, newest, inFlight)) return;
    if (bytes === 0) return;
    const { window, unit } = this;
    if (window < this.threshold) {
      this.window += bytes;
    } else if (this.options.congestionControl === 'reno') {
      this.window += (unit * bytes) / window;
    } else {
      const passed = Math.min(now - this.grownAt, rtt) / 1000;
      this.window = unit * (this.cubic ??= new Cubic()).grow(window / unit, bytes / unit, passed, rtt / 1000);
    }
    this.window = Math.min(this.window, MAX_WINDOW);
    this.grownAt = now;
  }

  /** The packet `serial` was lost or marked. `newest` is the last one sent. Returns whether the window was cut. */
  onCongestion(serial: number, newest: number): boolean {
    if (this.isCut(serial)) return false;
    this.cutAfter = newest;
    // After a jump that was too far, only what got through says what the path can carry.
    if (this.jumpFrom !== Infinity) this.window = Math.max(this.jumpAcked, this.options.initialWindow * this.unit);
    this.jumpFrom = Infinity;
    const reno = this.options.congestionControl === 'reno';
    // Slow start has doubled the window since the lost packet left, so half of it is what the path carried.
    const factor = reno || this.threshold === Infinity ? 0.5 : CUBIC_BETA;
    this.window = this.threshold = Math.max(this.window * factor, 2 * this.unit);
    if (!reno) (this.cubic ??= new Cubic()).onLoss(this.window / CUBIC_BETA / this.unit);
    return true;
  }

  /** Nothing got through for a long time: section 7.6. */
  onPersistentCongestion(): void {
    this.window = 2 * this.unit;
    this.cutAfter = -1;
    this.cubic = null;
  }

  /** Returns whether the window may grow. It does not until the jump's first packet is acknowledged. */
  private followJump(bytes: number, newest: number, inFlight: number): boolean {
    if (newest < this.jumpFrom) return false;
    if (this.jumpAcked === 0) this.window = Math.max(inFlight, this.options.initialWindow * this.unit);
    this.jumpAcked += Math.max(bytes, 1);
    if (2 * this.jumpAcked >= this.window) this.jumpFrom = Infinity;
    return true;
  }
}
