// A request body that can be sent again from its start, even while it is still arriving.
import { type BodySink, type BodySource, BodyStream } from '../http/body-stream.js';
import type { Fields } from '../http/fields.js';
import { Spool, type SpoolOptions } from '../http/spool.js';
import { messageOf } from '../system/errors.js';
import { copyBytes } from '../system/octets.js';

/**
 * Every upload is stored in case it must be sent again, but that is rare, so only this many bytes of it are held in
 * memory.
 */
const MAX_IN_MEMORY = 1024 * 1024;
const PIECE = 64 * 1024;

export class RequestBody implements BodySink, BodySource {
  /** Why it cannot be sent again, or ''. */
  lost = '';
  /** The temporary file could not be written. */
  storeFailed = false;
  /** Removes the trailers that the server is not to get. */
  editTrailers: ((trailers: Fields) => void) | null = null;
  private readonly kept: Buffer | Spool;
  private readonly live: BodyStream | null;
  private received: number;
  private ended: boolean;
  private trailers: Fields | null = null;
  private error: Error | null = null;
  private reader: BodyStream | null = null;
  private position = 0;
  private reading = false;
  private mostKept = Infinity;
  private onGathered: (() => void) | null = null;
  /** The chunk that could not be stored while nobody was reading. It follows all that is kept. */
  private unstored: Buffer | null = null;

  /** `length` is -1 if it is not known. A stream is not touched before `open`, and is kept as `storage` says. */
  constructor(
    source: Buffer | Spool | BodyStream,
    public length: number,
    storage: SpoolOptions,
  ) {
    const streamed = source instanceof BodyStream;
    this.live = streamed ? source : null;
    this.kept = streamed ? new Spool({ ...storage, threshold: Math.min(storage.threshold, MAX_IN_MEMORY) }) : source;
    this.received = this.kept.length;
    this.ended = !streamed;
    if (!streamed) this.length = source.length;
  }

  /** The whole body, if a stream has brought all of it. It lasts until `release`. */
  get stored(): Spool | null {
    return this.live !== null && this.ended && this.error === null && this.lost === '' ? (this.kept as Spool) : null;
  }

  /** More of a stream is to come, and all of it so far is kept. */
  get arriving(): boolean {
    return !this.ended && this.lost === '' && !this.spent;
  }

  /** True if another reader has already taken the stream, so that it cannot be sent. */
  get spent(): boolean {
    return this.live?.claimed === true && !this.reading;
  }

  /** Why a stream was cut off, or null. */
  get failure(): Error | null {
    return this.error;
  }

  /**
   * Stores a body that is `arriving`, with no reader. `done` runs once it has ended, failed or been `lost`, unless
   * `open` comes first.
   */
  gather(done: () => void): void {
    const live = this.live as BodyStream;
    this.reader = null;
    this.onGathered = done;
    if (live.claimed) live.resume();
    else this.read(live);
  }

  /**
   * A reader from the start, in place of any earlier one. A body that has all arrived has a `length` after this,
   * unless it has trailers and `keepTrailers` is set: only chunks can carry them.
   */
  open(keepTrailers: boolean = true): BodyStream {
    this.reader = this.onGathered = null;
    this.position = 0;
    if (this.live?.ended === true && !this.live.claimed && this.live.queued <= PIECE) this.read(this.live);
    if (this.length === -1 && this.ended && this.error === null && (this.trailers === null || !keepTrailers))
      this.length = this.received;
    return (this.reader = new BodyStream(this));
  }

  /**
   * The body from its start, for whoever takes the request over. The present reader keeps it until this one is read.
   */
  handOver(): BodyStream {
    let reader: BodyStream | null = null;
    const output: BodyStream = new BodyStream({
      resume: (): void => (reader === null ? (reader = this.open()).read(output) : reader.resume()),
      cancel: (): void => this.release(),
    });
    return output;
  }

  /** A stream that is being sent is no longer kept once it has passed this many bytes. */
  keepAtMost(bytes: number): void {
    this.mostKept = bytes;
  }

  /** It will not be opened again. */
  stopKeeping(): void {
    if (this.live !== null && this.position === this.received) this.lose('its response has begun');
  }

  /** Frees what is kept. The rest of a stream that was being read is given up. */
  release(): void {
    this.reader = this.onGathered = this.unstored = null;
    if (this.live === null) return;
    this.lose('it has been released');
    if (this.reading) this.live.cancel();
  }

  resume(): void {
    const { reader, live } = this;
    if (reader === null) return;
    if (this.error !== null) return reader.abort(this.error);
    while (this.position < this.received) {
      let piece: Buffer;
      try {
        piece = this.pieceAt(this.position);
      } catch (error) {
        return reader.abort(new Error(this.lost || messageOf(error)));
      }
      this.position += piece.length;
      if (!reader.write(piece) || this.reader !== reader) return;
    }
    if (this.ended || live === null) reader.end(this.trailers);
    else if (live.claimed) live.resume();
    else this.read(live);
  }

  cancel(): void {
    this.reader = null;
  }

  write(chunk: Buffer): boolean {
    const reader = this.caughtUpReader();
    this.keep(chunk, reader !== null, false);
    if (reader !== null) return reader.write(chunk);
    if (this.lost !== '') return false;
    return this.onGathered !== null || (this.live?.ended === true && this.live.queued <= PIECE);
  }

  lend(chunk: Buffer): boolean {
    const reader = this.caughtUpReader();
    if (reader === null) return this.write(copyBytes(chunk, 0, chunk.length));
    this.keep(chunk, true, true);
    return reader.writeLent(chunk, 0, chunk.length);
  }

  end(trailers: Fields | null): void {
    this.ended = true;
    if (trailers !== null) this.editTrailers?.(trailers);
    this.trailers = trailers !== null && !trailers.isEmpty() ? trailers : null;
    this.endGathering();
    if (this.position === this.received) this.reader?.end(this.trailers);
  }

  abort(error: Error): void {
    this.ended = true;
    this.error = error;
    this.endGathering();
    this.reader?.abort(error);
  }

  /** The reader, if it has had all that has come so far. */
  private caughtUpReader(): BodyStream | null {
    return this.position === this.received ? this.reader : null;
  }

  /** `passesOn` says that the reader is given the chunk too. */
  private keep(chunk: Buffer, passesOn: boolean, isLent: boolean): void {
    this.received += chunk.length;
    if (passesOn) this.position = this.received;
    if (this.lost !== '') return;
    if (passesOn && this.received > this.mostKept) return this.lose(`only its first ${this.mostKept} bytes are kept`);
    try {
      (this.kept as Spool).append(chunk, isLent);
    } catch (error) {
      this.lost = `it could not be stored: ${messageOf(error)}`;
      this.storeFailed = true;
      if (passesOn) this.lose(this.lost);
      else this.unstored = chunk;
      this.endGathering();
    }
  }

  private pieceAt(position: number): Buffer {
    const { kept, unstored } = this;
    if (!(kept instanceof Spool)) return kept.subarray(position, position + PIECE);
    return unstored !== null && position === kept.length ? unstored : kept.readAt(position);
  }

  private endGathering(): void {
    const done = this.onGathered;
    this.onGathered = null;
    done?.();
  }

  private read(live: BodyStream): void {
    this.reading = true;
    live.read(this);
  }

  private lose(why: string): void {
    this.lost ||= why;
    (this.kept as Spool).close();
  }
}
