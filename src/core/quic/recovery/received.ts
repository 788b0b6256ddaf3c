// The packets that have come in one space of numbers, and the ACK frames that tell of them: RFC 9000 section 13.2.
import { Ranges } from '../ranges.js';
import { ACK, ACK_ECN } from '../wire/frame-types.js';
import { writeVarint } from '../wire/varint.js';
import { CONGESTED, ECT0, ECT1 } from './ecn.js';

/** Older ranges are forgotten, and any packet below them is taken for a repeat. */
const MAX_RANGES = 32;
/** The peer is promised 25 ms, which leaves time for a late timer. */
const ACK_DELAY = 20;
/** Our ACK frames count their delay in units of 8 microseconds, which is the default. */
const UNITS_IN_MILLISECOND = 125;
const LONGEST_RANGE = 16;
const LONGEST_COUNTS = 24;
/** The room that an ACK frame with one range may need. */
export const ACK_ROOM = 1 + 8 + 8 + 1 + 8 + LONGEST_COUNTS;

export class Received {
  largest = -1;
  /** When an ACK frame must be sent, even with nothing to travel with. Infinity if none is owed. */
  dueAt = Infinity;
  /** How many ranges the last ACK frame had. */
  rangesReported = 0;
  private readonly ranges = new Ranges();
  private largestAt = 0;
  private floor = 0;
  /** The peer has seen an ACK frame for all that came below this, so ranges that end there are left out. */
  private knownBelow = 0;
  /** The lowest number that has come since the last ACK frame. */
  private lowestUnreported = Infinity;
  /** The packets with each value of the ECN bits. Null until one is marked. */
  private marks: number[] | null = null;

  isRepeat(number: number): boolean {
    return number <= this.largest && (number < this.floor || this.ranges.has(number));
  }

  /** `eliciting` says that the packet must be acknowledged, and `mayWait` that this need not be at once. */
  add(number: number, eliciting: boolean, mayWait: boolean, ecn: number, now: number): void {
    const inOrder = number === this.largest + 1;
    if (number > this.largest) {
      this.largest = number;
      this.largestAt = now;
    }
    this.knownBelow = Math.min(this.knownBelow, number);
    this.lowestUnreported = Math.min(this.lowestUnreported, number);
    this.ranges.add(number, number + 1);
    if (this.ranges.count > MAX_RANGES) this.floor = this.ranges.shift();
    if (ecn !== 0) (this.marks ??= [0, 0, 0, 0])[ecn]++;
    if (!eliciting) return;
    this.dueAt = mayWait && inOrder && ecn !== CONGESTED && this.dueAt === Infinity ? now + ACK_DELAY : now;
  }

  /** The peer has acknowledged a packet whose ACK frame reached up to `largest`: section 13.2.4. */
  onAckAcked(largest: number): void {
    // A late packet that has not been reported yet may lie below it.
    this.knownBelow = Math.min(Math.max(this.knownBelow, largest + 1), this.lowestUnreported);
  }

  /** Writes an ACK frame, for which there must be `ACK_ROOM` before `end`, and returns the offset after it. */
  writeAck(buffer: Buffer, at: number, end: number, now: number): number {
    const { marks } = this;
    const { bounds } = this.ranges;
    let i = bounds.length - 2;
    buffer[at] = marks === null ? ACK : ACK_ECN;
    at = writeVarint(buffer, at + 1, this.largest);
    const countAt = writeVarint(buffer, at, Math.floor((now - this.largestAt) * UNITS_IN_MILLISECOND));
    at = writeVarint(buffer, countAt + 1, this.largest - bounds[i]);
    let count = 0;
    for (i -= 2; i >= 0 && bounds[i + 1] > this.knownBelow && end - at >= LONGEST_RANGE + LONGEST_COUNTS; i -= 2) {
      at = writeVarint(buffer, at, bounds[i + 2] - bounds[i + 1] - 1);
      at = writeVarint(buffer, at, bounds[i + 1] - bounds[i] - 1);
      count++;
    }
    buffer[countAt] = count;
    this.rangesReported = count + 1;
    this.dueAt = this.lowestUnreported = Infinity;
    if (marks === null) return at;
    return writeVarint(
      buffer,
      writeVarint(buffer, writeVarint(buffer, at, marks[ECT0]), marks[ECT1]),
      marks[CONGESTED],
    );
  }
}
