// One attempt at a call, as a stream: its timeouts, and how its response reaches the call's listener.
import type { BodySource } from '../../http/body-stream.js';
import { isRefusal } from '../../http/early-response.js';
import { Fields } from '../../http/fields.js';
import { MAX_HEAD_SIZE } from '../../http/limits.js';
import { PROTOCOL_ERROR } from '../../http2/errors.js';
import { ENTRY_OVERHEAD } from '../../multiplex/field-block.js';
import type { Transport } from '../../net/transport.js';
import { copyBytes } from '../../system/octets.js';
import { Timer, type TimerOwner } from '../../system/timer.js';
import { type Deferred, defer, now } from '../../system/turn.js';
import type { Call, Carrier } from '../call.js';
import { ClientError, type ClientErrorCode, StreamReset } from '../client-error.js';
import { Delivery } from '../delivery.js';
import type { ListedHead } from '../request-head.js';
import { CONTINUE_WAIT, type Response, acceptsUpload, plainResponse } from '../response.js';
import { describeCut } from '../upload.js';
import type { Http2Pool } from './pool.js';
import type { Session } from './session.js';
import { ClientStream } from './stream.js';
import { StreamUpload } from './upload.js';

const EMPTY = Buffer.alloc(0);
/** A caller that gives up after this many milliseconds has probably met a timeout of its own. */
const LONG_WAIT = 1000;

export class CallStream extends ClientStream implements Carrier, BodySource, TimerOwner, Deferred {
  reused = false;
  private readonly timer = new Timer(this);
  /** The final head. It is handed over at the end of the turn, with whatever of the body has come by then. */
  private response: Response | null = null;
  private firstPieces: Buffer[] | null = null;
  private trailers: Fields | null = null;
  /** Set once a response that is not whole, or has trailers, is being handed over. */
  private delivery: Delivery | null = null;
  /** The request's body, which unlike `upload` stays set after its end. */
  private outgoing: StreamUpload | null = null;
  /** The response's reader has yet to take what has come. */
  private paused = false;
  /** The session's count of reads when the timer was last set. */
  private readsSeen = 0;
  private over = false;

  constructor(
    private readonly call: Call,
    head: ListedHead,
    private readonly pool: Http2Pool,
  ) {
    super(call.method, head);
  }

  // The call.

  get outlastsResponse(): boolean {
    return this.delivery?.body.ended === true;
  }

  destroy(): void {
    if (this.delivery?.begun === true && this.answered) this.reportCut('the client stopped sending it');
    if (now() - this.call.connectedAt > LONG_WAIT) this.leaveSilentSession();
    this.stop();
  }

  fail(code: ClientErrorCode, cause: string): void {
    this.onFailure(new ClientError(code, this.pool.base.origin.name, cause));
  }

  // The request.

  protected onOpen(session: Session): StreamUpload | null {
    const { call } = this;
    const { body } = call;
    const { settings } = this.pool.base;
    this.reused = session.used;
    call.connectedAt = now();
    call.tls = session.transport.tls();
    if (body === null) return null;
    const source = body.open(!settings.bufferRequests);
    const upload = (this.outgoing = new StreamUpload(session, this, call.isGrpc ? -1 : body.length));
    upload.source = source;
    upload.expectsContinue = settings.expectContinue && body.length !== 0 && !call.isGrpc;
    return upload;
  }

  /** A server may drop the whole connection for a head that is larger than it has allowed. */
  override prepare(session: Session): boolean {
    const { maxHeadSize } = session.peer;
    if (maxHeadSize !== Infinity && sizeOf(this.method, this.head) > maxHeadSize)
      this.fail('too-large', `the request's head is larger than the ${maxHeadSize} bytes that it takes`);
    else if (this.upload?.expectsContinue === false) this.startUpload();
    return !this.over;
  }

  override onSendProgress(): void {
    const { call } = this;
    if (this.over) return;
    call.requestHeadBytes = this.headBytes;
    call.requestBodyBytes = this.outgoing?.sent ?? 0;
    if (this.upload === null) call.sentAt = now();
    if (this.upload === null && this.answered) this.settle();
    else if (this.upload === null && this.outlastsResponse) call.cancel();
    else this.setTimer();
  }

  onHttp1(transport: Transport | null, address: string): void {
    this.over = true;
    this.call.fallBack(transport, address);
  }

  private startUpload(): void {
    const { upload } = this;
    if (upload?.source?.claimed === false) upload.source.read(upload);
  }

  /** Whether the upload goes on after the response. A gRPC call is over once its status has come. */
  private outlasts(): boolean {
    const { upload, response } = this;
    return (
      upload !== null && upload.source !== null && response !== null && !this.call.isGrpc && acceptsUpload(response)
    );
  }

  // The response.

  protected override makeFields(): Fields {
    return new Fields();
  }

  protected override onHead(fields: Fields, size: number): void {
    const { call, status } = this;
    call.firstByteAt ||= now();
    call.responseHeadBytes += size;
    if (status >= 200) {
      this.response = plainResponse(status, fields, this.contentLength);
      return defer(this);
    }
    if (call.responseHeadBytes > MAX_HEAD_SIZE) return this.refuse(PROTOCOL_ERROR, 'too many informational responses');
    if (status !== 100 || fields.has('link')) call.listener.onInformation(status, fields);
    if (status === 100) this.startUpload();
    this.setTimer();
  }

  protected override onPayload(buffer: Buffer, start: number, end: number): boolean {
    const { delivery } = this;
    this.call.responseBodyBytes = this.received;
    if (end === start) return delivery !== null && !this.paused;
    if (delivery === null) {
      const piece = copyBytes(buffer, start, end);
      if (this.firstPieces === null) this.firstPieces = [piece];
      else this.firstPieces.push(piece);
      return false;
    }
    if (this.received === this.bodyLength && this.outlasts()) delivery.lastPiece = copyBytes(buffer, start, end);
    else this.paused = !delivery.body.writeLent(buffer, start, end);
    this.setTimer();
    return !this.paused;
  }

  protected onComplete(trailers: Fields | null): void {
    this.trailers = trailers;
    if (this.delivery !== null) this.settle();
  }

  /** Hands the response over. */
  runDeferred(): void {
    const { call, response, firstPieces } = this;
    if (this.over || response === null || this.delivery !== null) return;
    const first = firstPieces === null ? EMPTY : firstPieces.length === 1 ? firstPieces[0] : Buffer.concat(firstPieces);
    this.firstPieces = null;
    if (this.answered && this.trailers === null && !this.outlasts()) {
      this.stop();
      call.finish();
      return call.listener.onResponse(response, this.hasBody ? first : null);
    }
    const delivery = (this.delivery = new Delivery(call, response, this));
    if (this.received === this.bodyLength && this.outlasts()) delivery.lastPiece = first;
    else delivery.body.write(first);
    if (this.answered) return this.settle();
    // A server that has refused without `100 Continue` does not want the body.
    if (!isRefusal(response.status)) this.startUpload();
    this.paused = first.length > 0;
    this.setTimer();
    if (!this.over) delivery.begin();
  }

  /** The server has ended its side. The end of a success is held back while the upload goes on. */
  private settle(): void {
    const { delivery } = this;
    if (delivery === null) return;
    delivery.complete(this.trailers);
    this.paused = false;
    if (this.outlasts()) {
      this.startUpload();
      return this.setTimer();
    }
    this.stop();
    this.call.finish();
    delivery.end();
  }

  resume(): void {
    this.paused = false;
    this.returnCredit();
    this.setTimer();
  }

  /** Nobody wants the rest of the response. That is no reason to cut off a body that the server is reading. */
  cancel(): void {
    if (this.outlasts()) this.resume();
    else this.call.cancel();
  }

  // Timeouts and endings.

  /** The timeout runs while we wait for the server. In a gRPC call either side may speak next, so it always runs. */
  private setTimer(): void {
    const { upload, timer } = this;
    const { settings } = this.pool.base;
    if (this.session === null) return;
    this.readsSeen = this.session.reads;
    this.delivery?.endWhenQuiet(upload !== null && upload.pending > 0);
    if (this.awaitsContinue) timer.set(Math.min(CONTINUE_WAIT, settings.firstByteTimeout));
    else if (this.paused) timer.clear();
    else if (upload === null) timer.set(this.response === null ? settings.firstByteTimeout : settings.ioTimeout);
    else if (upload.waits || this.call.isGrpc || upload.source?.claimed !== true) timer.set(settings.ioTimeout);
    else timer.clear();
  }

  private get awaitsContinue(): boolean {
    return this.response === null && this.upload?.source?.claimed === false;
  }

  onTimeout(): void {
    const { upload } = this;
    const { ioTimeout, firstByteTimeout } = this.pool.base.settings;
    if (this.awaitsContinue) {
      this.startUpload();
      return this.setTimer();
    }
    this.leaveSilentSession();
    if (upload?.waits === true) this.fail('timeout', `the request body was not taken for ${ioTimeout} ms`);
    else if (upload !== null) this.fail('timeout', `the stream was quiet for ${ioTimeout} ms`);
    else if (this.response !== null) this.fail('timeout', `the response stopped for ${ioTimeout} ms`);
    else this.fail('timeout', `no response came in ${firstByteTimeout} ms`);
  }

  onFailure(error: ClientError): void {
    const { call } = this;
    if (this.over) return;
    // Clients stop their upload when they see the head of a refusal, and still want the rest of it.
    if (error.code === 'request-body' && this.upload !== null && !this.answered && isRefusal(this.status)) {
      this.upload.source = null;
      return this.setTimer();
    }
    const byClient = error.code === 'request-body' || error.code === 'cancelled';
    // A whole response stands, though the server has stopped reading. A reset with NO_ERROR is how it says so (RFC 9113
    // section 8.1).
    if (this.answered && (!byClient || this.outlastsResponse)) {
      if (!(error instanceof StreamReset && error.codeName === 'NO_ERROR')) this.reportCut(error.reason);
      this.reset();
      return this.delivery === null ? this.runDeferred() : this.settle();
    }
    // What came before a reset or a close is passed on first.
    if (!byClient && error.code !== 'malformed') this.runDeferred();
    if (this.over) return;
    const { delivery } = this;
    this.stop();
    if (delivery?.begun !== true) return call.onFailure(error);
    call.finish();
    const trailers = call.listener.onBodyFailure?.(error) ?? null;
    if (trailers === null) delivery.body.abort(error);
    else delivery.body.end(trailers);
  }

  /** A connection that has brought nothing during a long wait may be dead, and would swallow every later request too. */
  private leaveSilentSession(): void {
    if (this.session?.reads === this.readsSeen && !this.paused && this.response === null) this.session.retire();
  }

  private reportCut(cause: string): void {
    const { call, response, outgoing } = this;
    if (response === null || outgoing === null || call.sentAt !== 0 || call.isGrpc || !acceptsUpload(response)) return;
    if (outgoing.sent !== outgoing.length) call.listener.onUploadCut?.(describeCut(call, response, cause));
  }

  private stop(): void {
    this.over = true;
    this.timer.dispose();
    this.delivery?.dispose();
    if (this.session !== null || this.id === 0) this.pool.cancel(this);
  }
}

/** The size of a head as SETTINGS_MAX_HEADER_LIST_SIZE counts it, with room for the fields that the sender adds. */
function sizeOf(method: string, { authority, target, fields }: ListedHead): number {
  let size = 5 * (ENTRY_OVERHEAD + 16) + method.length + authority.length + target.length;
  for (let i = 0, { count } = fields; i < count; i++)
    size += fields.nameAt(i).length + fields.valueAt(i).length + ENTRY_OVERHEAD;
  return size;
}
