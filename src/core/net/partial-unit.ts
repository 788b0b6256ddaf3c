// The beginning of a TLS record or an HTTP/2 frame, kept until the rest comes. In a large transfer nearly every read ends
// inside one, so the buffers are used again.
import { InputBuffer } from './input-buffer.js';

/** Room for the largest record or frame. */
const UNIT = 17 * 1024;
/** Up to this size a buffer is cut to fit, so that a peer which sends a few bytes is not given a whole unit. */
const SMALL = 2048;
const MAX_SPARE = 32;

const spare: Buffer[] = [];

export class PartialUnit extends InputBuffer {
  /** Nothing may refer to `buffer` afterwards. */
  override clear(): void {
    if (this.buffer.length === UNIT && spare.length < MAX_SPARE) spare.push(this.buffer);
    super.clear();
  }

  protected override allocate(size: number): Buffer {
    return size <= SMALL || size > UNIT ? super.allocate(size) : (spare.pop() ?? Buffer.allocUnsafeSlow(UNIT));
  }
}
