// Builds HEADERS frames in the transport's own buffer, for either side of a connection.
import { isConnectionField } from '../http/field-names.js';
import type { Fields } from '../http/fields.js';
import { FIELD_OVERHEAD, encodedSizeBound } from '../multiplex/literal-writer.js';
import { MAX_RESERVE, type QuicStream } from '../quic/application.js';
import { HEADERS, MAX_FRAME_HEADER, frameHeaderSize, writeFrameHeader } from './frames.js';
import { type QpackEncoder, SECTION_OVERHEAD } from './qpack/encoder.js';

const EMPTY = Buffer.alloc(0);

export class SectionWriter {
  /** Where the open section is being encoded: the stream's buffer, unless it may be too large for that. */
  out: Buffer = EMPTY;
  private start = 0;
  private headerSize = 0;
  private inPlace = true;

  constructor(readonly encoder: QpackEncoder) {}

  /**
   * Opens a HEADERS frame whose fields take at most `size` bytes, with room for `extra` more after it. Returns the
   * offset in `out` at which to encode.
   */
  begin(stream: QuicStream, size: number, extra: number): number {
    const bound = MAX_FRAME_HEADER + SECTION_OVERHEAD + size;
    this.inPlace = bound + extra <= MAX_RESERVE;
    this.start = this.inPlace ? stream.reserve(bound + extra) : 0;
    this.out = this.inPlace ? stream.buffer : Buffer.allocUnsafe(bound + extra);
    this.headerSize = frameHeaderSize(bound);
    return this.encoder.begin(this.start + this.headerSize);
  }

  /** Closes the frame whose fields were encoded up to `at`, and returns the offset after it. */
  end(stream: QuicStream, at: number): number {
    const payload = this.start + this.headerSize;
    const end = this.encoder.end(stream.id, this.out, payload, at);
    writeFrameHeader(this.out, this.start, this.headerSize, HEADERS, end - payload);
    return end;
  }

  /** Sends all that was put in `out` up to `end`. */
  commit(stream: QuicStream, end: number, last: boolean): void {
    if (this.inPlace) stream.commit(end - this.start, last);
    else stream.write(this.out, 0, end, last);
    this.out = EMPTY;
  }

  /** Sends a whole HEADERS frame. `pseudo` is name, value, name, value... */
  write(stream: QuicStream, pseudo: readonly string[], fields: Fields, last: boolean): void {
    const { encoder } = this;
    let size = encodedSizeBound(fields);
    for (const item of pseudo) size += item.length + FIELD_OVERHEAD;
    let at = this.begin(stream, size, 0);
    for (let i = 0; i < pseudo.length; i += 2) at = encoder.field(this.out, at, pseudo[i], pseudo[i + 1]);
    for (let i = 0, { count } = fields; i < count; i++)
      if (!isConnectionField(fields.nameAt(i))) at = encoder.field(this.out, at, fields.nameAt(i), fields.valueAt(i));
    this.commit(stream, this.end(stream, at), last);
  }
}
