// Changes the keys of 1-RTT packets, at the peer's wish or before ours are worn out: RFC 9001 section 6.
import type { OpeningKey, SealingKey } from '../tls/quic/keys.js';
import type { Connection } from './connection.js';
import { AEAD_LIMIT_REACHED, KEY_UPDATE_ERROR, QuicError } from './errors.js';
import type { Space } from './space.js';
import { PING } from './wire/frame-types.js';
import { KEY_PHASE } from './wire/header.js';

/** More packets than a connection sends in one turn, with the one that closes it. */
const LAST_PACKETS = 2048;

export class KeyPhases {
  /** The key phase bit of the present keys, as it stands in a header. */
  bit = 0;
  private previous: OpeningKey | null = null;
  private previousUntil = Infinity;
  private next: OpeningKey | null = null;
  /** The lowest numbers that were sent and received with the present keys. */
  private firstSent = 0;
  private firstReceived = -1;
  private asked = false;

  constructor(
    private readonly connection: Connection,
    private readonly space: Space,
  ) {}

  /** The key for a packet that has this bit and number. */
  keyFor(bit: number, number: number, now: number): OpeningKey {
    const current = this.space.opening as OpeningKey;
    if (now >= this.previousUntil) this.dropPrevious();
    if (bit === this.bit) return current;
    if (this.previous !== null && number < this.firstReceived) return this.previous;
    // It is kept even if the packet is forged, so that forgeries cost no more than other packets.
    return (this.next ??= current.next());
  }

  /** The packet has proved genuine under `key`. */
  onOpened(key: OpeningKey, number: number, now: number): void {
    if (key === this.previous) return;
    if (key === this.next) {
      if (this.space.nextNumber === this.firstSent)
        throw new QuicError(KEY_UPDATE_ERROR, 'the keys changed again before the last change was acknowledged');
      this.rotate();
    }
    if (number >= this.firstReceived) return;
    if (this.firstReceived === Infinity) this.previousUntil = now + 3 * this.connection.recovery.timeout;
    this.firstReceived = number;
  }

  /** Call it between turns of sending. It changes our key when that is half used, and the peer is ready. */
  checkWear(): void {
    const { space, connection } = this;
    const limit = (space.sealing as SealingKey).confidentialityLimit;
    const used = space.nextNumber - this.firstSent;
    if (used < limit / 2) return;
    if (space.largestAcked >= this.firstSent && this.firstReceived !== Infinity) return this.rotate();
    if (used >= limit - Math.min(LAST_PACKETS, limit / 4))
      throw new QuicError(AEAD_LIMIT_REACHED, 'the key is worn out, and the peer is not ready for the next');
    if (!this.asked) connection.notices.raise(PING);
    this.asked = true;
  }

  free(): void {
    this.dropPrevious();
    this.next?.free();
    this.next = null;
  }

  private rotate(): void {
    const { space } = this;
    const [sealing, opening] = [space.sealing as SealingKey, space.opening as OpeningKey];
    this.dropPrevious();
    this.previous = opening;
    space.opening = this.next ?? opening.next();
    this.next = null;
    space.sealing = sealing.next();
    sealing.free();
    this.bit ^= KEY_PHASE;
    this.firstSent = space.nextNumber;
    this.firstReceived = Infinity;
    this.asked = false;
    this.connection.counters.keyUpdates++;
  }

  private dropPrevious(): void {
    this.previous?.free();
    this.previous = null;
    this.previousUntil = Infinity;
  }
}
