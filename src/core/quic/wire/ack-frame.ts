// Reads an ACK frame: RFC 9000 section 19.3.
import { FRAME_ENCODING_ERROR, QuicError } from '../errors.js';
import { CONGESTED, ECT0, ECT1 } from '../recovery/ecn.js';
import type { Reader } from './varint.js';

/** Older ranges than these are checked and ignored. At worst their packets are sent again. */
const MAX_RANGES = 256;

export class AckFrame {
  /** The largest and the smallest number of each range, from the newest range to the oldest. */
  readonly bounds: number[] = new Array<number>(2 * MAX_RANGES).fill(0);
  count = 0;
  /** In the peer's units. */
  delay = 0;
  /** The packets that came with each value of the ECN bits, if the frame tells. */
  marks: Float64Array | null = null;
  private readonly counts = new Float64Array(4);

  read(reader: Reader, withMarks: boolean): this {
    const { bounds, counts } = this;
    let largest = reader.varint();
    this.delay = reader.varint();
    this.count = 0;
    for (let more = reader.varint(); ; more--) {
      const smallest = largest - reader.varint();
      if (smallest < 0) throw new QuicError(FRAME_ENCODING_ERROR, 'an ACK range goes below 0');
      if (this.count < MAX_RANGES) {
        bounds[2 * this.count] = largest;
        bounds[2 * this.count++ + 1] = smallest;
      }
      if (more === 0) break;
      largest = smallest - reader.varint() - 2;
    }
    this.marks = withMarks ? counts : null;
    if (!withMarks) return this;
    counts[ECT0] = reader.varint();
    counts[ECT1] = reader.varint();
    counts[CONGESTED] = reader.varint();
    return this;
  }

  has(number: number): boolean {
    const { bounds } = this;
    for (let i = 0; i < 2 * this.count && number <= bounds[i]; i += 2) if (number >= bounds[i + 1]) return true;
    return false;
  }
}
