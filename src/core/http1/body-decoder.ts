// Finds where a body ends (RFC 9112 section 6): bytes in, payload out.
import type { Fields } from '../http/fields.js';

export interface PayloadSink {
  /** `buffer` is lent for this call only. */
  onPayload(buffer: Buffer, start: number, end: number): void;
}

export interface BodyDecoder {
  readonly done: boolean;
  readonly trailers: Fields | null;
  /** Returns the offset that it reached: `end`, unless the body is done. Throws HttpError on bad framing. */
  decode(buffer: Buffer, start: number, end: number, sink: PayloadSink): number;
}

/** A body of known length; with Infinity, one that lasts until the connection ends. */
export class LengthDecoder implements BodyDecoder {
  readonly trailers = null;

  constructor(private remaining: number) {}

  get done(): boolean {
    return this.remaining === 0;
  }

  decode(buffer: Buffer, start: number, end: number, sink: PayloadSink): number {
    const stop = Math.min(end, start + this.remaining);
    this.remaining -= stop - start;
    if (stop > start) sink.onPayload(buffer, start, stop);
    return stop;
  }
}
