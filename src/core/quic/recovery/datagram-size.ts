// Finds the largest datagram that a path carries, by sending probes: RFC 9000 section 14.3 and RFC 8899.
import { small } from '../small.js';
import { MIN_DATAGRAM } from '../wire/header.js';

/** A size fails when this many probes of it are lost. */
const TRIES = 3;
/** The search ends when less than this is left to gain. */
const CLOSE_ENOUGH = 20;
/** What Ethernet carries over IPv4 and over IPv6. Most paths end the search at one of these. */
const LIKELY = [1472, 1452];
/** The lengths in a packet are given two bytes. */
const LARGEST = 16_000;
const SEARCH_AGAIN_AFTER = 600_000;
/** The size falls back when large packets are lost this many times in a row, and none arrives between. */
const BLACK_HOLE = 4;

export class DatagramSize {
  current = MIN_DATAGRAM;
  /** The largest size that both ends take. */
  private ceiling = MIN_DATAGRAM;
  /** The largest size that has not failed. */
  private hope = MIN_DATAGRAM;
  private probing = false;
  private losses = 0;
  private failedAt = 0;
  private largeLosses = 0;

  /** Begins from the size that every path carries. */
  restart(ceiling: number = this.ceiling): void {
    this.current = MIN_DATAGRAM;
    this.ceiling = this.hope = small(Math.min(ceiling, LARGEST));
    this.losses = this.largeLosses = 0;
  }

  /** The size to try now, or 0. */
  nextProbe(now: number): number {
    if (this.probing || this.current === this.ceiling) return 0;
    if (this.hope < this.ceiling && this.hope - this.current < CLOSE_ENOUGH) {
      if (now - this.failedAt < SEARCH_AGAIN_AFTER) return 0;
      this.hope = this.ceiling;
    }
    if (this.hope === this.ceiling) return this.ceiling;
    return LIKELY.find((size) => size > this.current && size <= this.hope) ?? (this.current + this.hope + 1) >> 1;
  }

  onProbeSent(): void {
    this.probing = true;
  }

  onProbeAcked(size: number): void {
    this.probing = false;
    this.losses = 0;
    this.current = Math.max(this.current, size);
  }

  onProbeLost(size: number, now: number): void {
    this.probing = false;
    if (++this.losses < TRIES) return;
    this.losses = 0;
    this.hope = Math.max(this.current, size - 1);
    this.failedAt = now;
  }

  onLargeAcked(): void {
    this.largeLosses = 0;
  }

  onLargeLost(): void {
    if (++this.largeLosses >= BLACK_HOLE) this.restart();
  }
}
