// Cuts a CRYPTO stream into TLS handshake messages: a type, three bytes of length, and the body.
import { CRYPTO_BUFFER_EXCEEDED, HandshakeFailure } from './failure.js';

/** The longest message that a peer may send, with its header. */
export const MAX_MESSAGE = 64 * 1024;

const HEADER = 4;
const NOTHING = Buffer.alloc(0);

/** It holds memory only for bytes that have come, whatever length they announce. */
export class MessageReader {
  private input: Buffer = NOTHING;
  private start = 0;
  private end = 0;
  private isLent = false;

  get isEmpty(): boolean {
    return this.start === this.end;
  }

  /** `data` is lent, so call `next` until it gives null before returning. */
  add(data: Buffer): void {
    if (this.isEmpty) {
      [this.input, this.start, this.end, this.isLent] = [data, 0, data.length, true];
      return;
    }
    if (this.end + data.length > this.input.length) this.keep(2 * (this.end - this.start) + data.length);
    this.end += data.copy(this.input, this.end);
  }

  /** The next whole message, which is lent, or null. Throws if one is too long. */
  next(): Buffer | null {
    const { input, start, end } = this;
    const length = end - start < HEADER ? HEADER : HEADER + input.readUIntBE(start + 1, 3);
    if (length > MAX_MESSAGE)
      throw new HandshakeFailure(CRYPTO_BUFFER_EXCEEDED, `a handshake message is longer than ${MAX_MESSAGE} bytes`);
    if (start + length <= end) return input.subarray(start, (this.start += length));
    if (this.isEmpty) this.input = NOTHING;
    else if (this.isLent) this.keep(2 * (end - start));
    return null;
  }

  private keep(room: number): void {
    const kept = Buffer.allocUnsafe(room);
    [this.end, this.start] = [this.input.copy(kept, 0, this.start, this.end), 0];
    [this.input, this.isLent] = [kept, false];
  }
}
