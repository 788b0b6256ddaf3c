// Reads one message from a request stream, in either role: heads, then a body, then trailers (RFC 9114 section 4.1).
import { MAX_HEAD_SIZE } from '../http/limits.js';
import type { FieldBlock } from '../multiplex/field-block.js';
import type { FloodGuard } from '../multiplex/flood-guard.js';
import { InputBuffer } from '../net/input-buffer.js';
import type { QuicStream } from '../quic/application.js';
import { copyBytes } from '../system/octets.js';
import { FRAME_ERROR, FRAME_UNEXPECTED, Http3Error, ID_ERROR } from './errors.js';
import { FrameReader } from './frame-reader.js';
import { DATA, HEADERS, PUSH_PROMISE, isKnownFrame } from './frames.js';
import type { Session } from './session.js';

export interface MessageSink {
  /** True while the body that has come waits for its reader. The peer then gets no credit for more. */
  readonly holdsBody: boolean;
  /** `ended` says that the stream ends here. Returns false for an interim head, which another follows. */
  onHead(block: FieldBlock, wireSize: number, ended: boolean): boolean;
  /** `buffer` is lent. */
  onBody(buffer: Buffer, start: number, end: number): void;
  onTrailers(block: FieldBlock): void;
  /** The stream has ended between two frames, which may be before any head. */
  onEnd(): void;
  /** A field section is too large to be held. The reader has stopped. */
  onOversized(): void;
}

/** What the stream may bring next. */
const [HEAD, BODY, NOTHING] = [0, 1, 2];

export class MessageReader extends FrameReader {
  /** The stream has been read to its end, or abandoned. The sink hears no more. */
  finished = false;
  private expected = HEAD;
  /** The bytes that have come, and for which the peer has had no credit. */
  private owed = 0;
  private endArrived = false;
  /** Where the input that is being read ends. */
  private inputEnd = 0;
  /** The length of the field section that is arriving or blocked. */
  private sectionSize = 0;
  /** A field section that waits for QPACK's encoder stream, and the input that has come after it. */
  private blocked: { section: Buffer; rest: InputBuffer } | null = null;

  constructor(
    private readonly session: Session,
    private readonly stream: QuicStream,
    private readonly sink: MessageSink,
  ) {
    super();
  }

  protected get guard(): FloodGuard {
    return this.session.guard;
  }

  /** Throws a connection error if the frames are not those of a message. */
  read(buffer: Buffer, start: number, end: number, last: boolean): void {
    this.owed += end - start;
    this.endArrived = last;
    this.readOn(buffer, start, end);
  }

  /** The table has received the entries that the blocked section needs. */
  unblock(): void {
    if (this.blocked === null) return;
    const { section, rest } = this.blocked;
    this.blocked = null;
    this.halted = false;
    this.decode(section, 0, section.length, this.endArrived && rest.length === 0);
    this.readOn(rest.buffer, rest.start, rest.end);
  }

  /** Lets the peer send as many bytes again as have come. What follows a blocked section stays in its window. */
  returnCredit(): void {
    if (this.owed === 0 || this.blocked !== null) return;
    this.stream.consume(this.owed);
    this.owed = 0;
  }

  /** Abandons the rest of the message, and tells the peer so with `code`. */
  stop(code: number): void {
    if (this.finished) return;
    if (this.blocked !== null) this.session.removeBlocked(this);
    this.blocked = null;
    this.returnCredit();
    this.stream.stopSending(code);
    this.abandon();
  }

  /** The peer has reset the stream, which settles its credit. */
  onReset(): void {
    this.owed = 0;
    if (this.blocked !== null) this.session.removeBlocked(this);
    this.blocked = null;
    if (!this.finished) this.abandon();
  }

  protected onFrameStart(type: number, length: number): void {
    if (type === HEADERS && this.expected !== NOTHING) {
      if (length > MAX_HEAD_SIZE) return this.refuseOversized();
      this.session.holdSection((this.sectionSize = length));
    } else if (type === DATA && this.expected === BODY) {
      if (length === 0) this.guard.spend(1, 'empty DATA frames');
    } else if (type === PUSH_PROMISE && this.session.role === 'client') {
      throw new Http3Error(ID_ERROR, 'a push that was not allowed');
    } else if (isKnownFrame(type)) {
      throw new Http3Error(FRAME_UNEXPECTED, `a frame of type ${type} where a message can have none`);
    }
  }

  protected onPayload(type: number, buffer: Buffer, start: number, end: number): void {
    if (type === HEADERS) this.decode(buffer, start, end, this.endArrived && end === this.inputEnd);
    else if (end > start) this.sink.onBody(buffer, start, end);
  }

  private readOn(buffer: Buffer, start: number, end: number): void {
    this.inputEnd = end;
    const at = this.readFrames(buffer, start, end);
    if (this.blocked !== null) return this.blocked.rest.append(buffer, at, end);
    if (this.endArrived || !this.sink.holdsBody) this.returnCredit();
    if (!this.endArrived || this.halted) return;
    if (!this.betweenFrames) throw new Http3Error(FRAME_ERROR, 'a stream that ends inside a frame');
    this.finished = true;
    this.sink.onEnd();
  }

  private decode(buffer: Buffer, start: number, end: number, ended: boolean): void {
    const { session } = this;
    const block = session.decoder.decode(this.stream.id, buffer, start, end);
    if (typeof block === 'number') {
      session.addBlocked(this, block);
      this.blocked = { section: copyBytes(buffer, start, end), rest: new InputBuffer() };
      this.halted = true;
      return;
    }
    this.releaseSection();
    if (this.expected === BODY) {
      this.expected = NOTHING;
      this.sink.onTrailers(block);
    } else if (this.sink.onHead(block, end - start, ended)) {
      this.expected = BODY;
    }
  }

  private refuseOversized(): void {
    this.dropFrames();
    this.sink.onOversized();
  }

  private abandon(): void {
    this.finished = true;
    this.dropFrames();
    this.releaseSection();
    this.session.decoder.cancel(this.stream.id);
  }

  private releaseSection(): void {
    this.session.holdSection(-this.sectionSize);
    this.sectionSize = 0;
  }
}
