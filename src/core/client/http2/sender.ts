// Turns a connection's requests into frames, all together at the end of the turn. Heads go first, and then the bodies
// take turns, a frame each, while the windows and the transport allow.
import type { Fields } from '../../http/fields.js';
import type { FrameWriter } from '../../http2/frame-writer.js';
import * as frames from '../../http2/frames.js';
import { END_STREAM, FRAME_HEADER_SIZE } from '../../http2/frames.js';
import { FIELD_OVERHEAD, encodedSizeBound } from '../../multiplex/literal-writer.js';
import { outbox } from '../../net/outbox.js';
import type { Transport } from '../../net/transport.js';
import { type Deferred, defer } from '../../system/turn.js';
import type { Session } from './session.js';
import type { ClientStream } from './stream.js';
import type { StreamUpload } from './upload.js';

/** The bytes that one connection may send before it lets other connections be served. */
const FAIR_SHARE = 2 * 1024 * 1024;
/** Room for the pseudo-header fields, Content-Length and Expect, apart from the method, authority and target. */
const OWN_FIELDS = 6 * FIELD_OVERHEAD + 96;

export class RequestSender implements Deferred {
  window: number = frames.DEFAULT_WINDOW;
  /** The streams whose heads are yet to go, in the order of their ids. Each has its id beside it, as it may reopen. */
  private readonly heads: (ClientStream | null)[] = [];
  private readonly ids: number[] = [];
  private headCount = 0;
  private readonly uploads: StreamUpload[] = [];
  private due = false;

  constructor(
    private readonly session: Session,
    private readonly transport: Transport,
    private readonly writer: FrameWriter,
    private readonly scheme: string,
  ) {}

  enqueueHead(stream: ClientStream): void {
    this.ids[this.headCount] = stream.id;
    this.heads[this.headCount++] = stream;
    this.wake();
  }

  /** The upload has more to send, or its stream's window has opened. */
  enqueue(upload: StreamUpload): void {
    if (upload.queued || upload.stream.headBytes === 0) return;
    upload.queued = true;
    // The end of a body needs no window, so it does not wait behind those that do.
    if (upload.pending === 0) this.uploads.unshift(upload);
    else this.uploads.push(upload);
    this.wake();
  }

  /** The upload's stream has closed. */
  forget(upload: StreamUpload): void {
    if (upload.queued) this.uploads.splice(this.uploads.indexOf(upload), 1);
  }

  /** Something may be ready to go, because it is new, or because the connection's window or the transport has room. */
  wake(): void {
    if (this.due) return;
    this.due = true;
    defer(this);
  }

  runDeferred(): void {
    try {
      this.sendHeads();
      this.sendBodies();
    } finally {
      this.due = false;
    }
    if (this.headCount > 0) this.wake();
  }

  private sendHeads(): void {
    const { heads, ids, session } = this;
    for (let i = 0; i < this.headCount; i++) {
      const stream = heads[i];
      heads[i] = null;
      if (stream?.session !== session || stream.id !== ids[i] || !stream.prepare(session)) continue;
      this.sendHead(stream);
      // A small request is whole at once, so that the server can start on it.
      if (stream.upload !== null && this.transport.buffered === 0) this.sendFrame(stream.upload);
      else if (stream.upload !== null) this.enqueue(stream.upload);
      stream.onSendProgress();
    }
    this.headCount = 0;
  }

  private sendHead(stream: ClientStream): void {
    const { writer } = this;
    const { encoder } = writer;
    const { method, upload } = stream;
    const { authority, target, fields } = stream.head;
    const start = writer.beginBlock(
      OWN_FIELDS + method.length + authority.length + target.length + encodedSizeBound(fields),
    );
    const { out } = writer;
    let at = encoder.field(out, encoder.begin(out, start), ':method', method);
    at = encoder.field(out, at, ':scheme', this.scheme);
    at = encoder.field(out, at, ':authority', authority);
    at = encoder.field(out, at, ':path', target);
    for (let i = 0, { count } = fields; i < count; i++)
      at = encoder.field(out, at, fields.nameAt(i), fields.valueAt(i));
    if (upload !== null && upload.length !== -1) at = encoder.contentLength(out, at, upload.length);
    if (upload?.expectsContinue === true) at = encoder.field(out, at, 'expect', '100-continue');
    writer.endBlock(frames.HEADERS, upload === null ? END_STREAM : 0, stream.id, at);
    stream.headBytes = at - start;
  }

  private sendBodies(): void {
    const { uploads, transport } = this;
    for (let budget = FAIR_SHARE; uploads.length > 0 && transport.buffered === 0;) {
      if (this.window <= 0 && uploads[0].pending > 0) return;
      if (budget <= 0) return transport.awaitDrain();
      const upload = uploads.shift() as StreamUpload;
      upload.queued = false;
      budget -= this.sendFrame(upload);
      upload.stream.onSendProgress();
    }
  }

  /** Sends the next frame of the body if there can be one, and returns the size of its payload. */
  private sendFrame(upload: StreamUpload): number {
    const { stream, trailers } = upload;
    const size = Math.max(0, Math.min(upload.pending, stream.sendWindow, this.window, frames.FRAME_SIZE));
    const last = upload.complete && size === upload.pending;
    if (size > 0 || (last && trailers === null)) {
      const flags = last && trailers === null ? END_STREAM : 0;
      const at = outbox.reserve(this.transport, FRAME_HEADER_SIZE + size);
      upload.take(outbox.buffer, frames.writeFrameHeader(outbox.buffer, at, size, frames.DATA, flags, stream.id), size);
      outbox.length += FRAME_HEADER_SIZE + size;
      this.window -= size;
      stream.sendWindow -= size;
      this.session.guard.noteData();
    }
    if (last) this.finish(stream, trailers);
    else if (upload.pending === 0) upload.refill();
    else if (stream.sendWindow > 0) this.enqueue(upload);
    return size;
  }

  private finish(stream: ClientStream, trailers: Fields | null): void {
    if (trailers !== null) this.writer.fieldBlock(stream.id, END_STREAM, [], trailers);
    stream.upload = null;
    if (stream.answered) this.session.remove(stream);
  }
}
