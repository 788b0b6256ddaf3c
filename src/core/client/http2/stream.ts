// One request on an HTTP/2 connection: the order that its response's frames must come in (RFC 9113 section 8.1), and its
// windows. A subclass says what becomes of the response.
import type { Fields } from '../../http/fields.js';
import { HttpError, allowsContent } from '../../http/status.js';
import { CANCEL, FLOW_CONTROL_ERROR, PROTOCOL_ERROR, STREAM_CLOSED } from '../../http2/errors.js';
import { ReceiveWindow } from '../../http2/receive-window.js';
import type { FieldBlock } from '../../multiplex/field-block.js';
import { interpretTrailers } from '../../multiplex/request.js';
import { readResponseHead } from '../../multiplex/response.js';
import type { Transport } from '../../net/transport.js';
import { ClientError } from '../client-error.js';
import type { ListedHead } from '../request-head.js';
import type { Session } from './session.js';
import type { StreamUpload } from './upload.js';

export abstract class ClientStream {
  /** Set while the stream is open. */
  session: Session | null = null;
  /** A session that has refused the request, and should not be asked again if another can be had. */
  avoids: Session | null = null;
  id = 0;
  nextInTable: ClientStream | null = null;
  /** The bytes of the encoded head, or 0 until it has been sent. */
  headBytes = 0;
  sendWindow = 0;
  /** Set until the request has ended. */
  upload: StreamUpload | null = null;
  /** The status of the latest head, or 0. */
  status = 0;
  contentLength = -1;
  /** The bytes that the body must have, or -1 if it may have any number. */
  bodyLength = -1;
  /** The bytes of the response's body so far. */
  received = 0;
  /** The server has ended its side. */
  answered = false;
  private readonly window = new ReceiveWindow(0);

  constructor(
    readonly method: string,
    readonly head: ListedHead,
  ) {}

  /** A stream that has closed can be opened again, for another request. */
  open(session: Session, id: number): void {
    this.session = session;
    this.id = id;
    this.headBytes = this.status = this.received = 0;
    this.answered = false;
    this.sendWindow = session.peer.initialWindow;
    this.window.size = this.window.available = session.streamWindow;
    this.upload = this.onOpen(session);
  }

  /** Closes the stream if it is open, and tells the server to stop working on it. */
  reset(): void {
    this.session?.reset(this, CANCEL);
  }

  onFieldBlock(block: FieldBlock, endStream: boolean, size: number): void {
    if (this.answered) return this.refuse(STREAM_CLOSED, 'HEADERS came after its end');
    if (this.status >= 200) {
      const trailers = interpretTrailers(block);
      if (trailers instanceof HttpError) return this.refuse(PROTOCOL_ERROR, trailers.message);
      return endStream ? this.complete(trailers) : this.refuse(PROTOCOL_ERROR, 'its trailers do not end it');
    }
    const fields = this.makeFields();
    const fault = readResponseHead(block, this, fields);
    if (fault !== '') return this.refuse(PROTOCOL_ERROR, fault);
    if (endStream && this.status < 200) return this.refuse(PROTOCOL_ERROR, 'it ends with an informational head');
    this.bodyLength = this.hasBody ? this.contentLength : 0;
    this.onHead(fields, size);
    if (endStream) this.complete(null);
  }

  /** `size` is what flow control counts. */
  onData(size: number, endStream: boolean, buffer: Buffer, start: number, end: number): void {
    if (this.answered) return this.refuse(STREAM_CLOSED, 'DATA came after its end');
    if (this.status < 200) return this.refuse(PROTOCOL_ERROR, 'DATA came before its head');
    if (!this.window.take(size)) return this.refuse(FLOW_CONTROL_ERROR, 'more DATA came than the window allows');
    this.received += end - start;
    const length = this.bodyLength;
    if (length !== -1 && this.received > length) return this.refuse(PROTOCOL_ERROR, 'its body is too long');
    const taken = this.onPayload(buffer, start, end);
    if (this.session === null) return;
    if (endStream) this.complete(null);
    else if (taken) this.returnCredit();
  }

  /** The server has broken a rule that concerns this stream alone. */
  refuse(code: number, fault: string): void {
    const session = this.session as Session;
    session.reset(this, code);
    this.onFailure(new ClientError('malformed', session.server, `the response is malformed: ${fault}`));
  }

  protected get hasBody(): boolean {
    return this.method !== 'HEAD' && allowsContent(this.status);
  }

  /** Lets the server send more. Call it once all that has come is consumed. */
  protected returnCredit(): void {
    const increment = this.answered ? 0 : this.window.refill();
    if (increment > 0) this.session?.writer.windowUpdate(this.id, increment);
  }

  private complete(trailers: Fields | null): void {
    if (this.received < this.bodyLength) return this.refuse(PROTOCOL_ERROR, 'its body is too short');
    this.answered = true;
    if (this.upload === null) this.session?.remove(this);
    this.onComplete(trailers);
  }

  // What a subclass may do with the stream's events. By default the response's fields and body are dropped.

  /** Runs just before the head is sent. It returns false if it has closed the stream instead. */
  prepare(_session: Session): boolean {
    return true;
  }

  /** The head or a part of the body has been sent, or the body has begun to wait for the server. */
  onSendProgress(): void {}

  /** Gives the list for the fields of a head, or null if they are not wanted. */
  protected makeFields(): Fields | null {
    return null;
  }

  /** `status` and `contentLength` are now those of this head, which was `size` bytes on the wire. It may be a 1xx. */
  protected onHead(_fields: Fields | null, _size: number): void {}

  /** `buffer` is lent, and the range may be empty. After returning false, call `returnCredit` once more is wanted. */
  protected onPayload(_buffer: Buffer, _start: number, _end: number): boolean {
    return true;
  }

  /** The stream has been given a connection. It returns the request's body, or null if there is none. */
  protected abstract onOpen(session: Session): StreamUpload | null;
  /** The response is whole. The stream is still open if `upload` is set. */
  protected abstract onComplete(trailers: Fields | null): void;
  /**
   * The stream has closed early, or never opened. The code `going-away` promises that the request was not run. Only with
   * `request-body` is the stream still open.
   */
  abstract onFailure(error: ClientError): void;
  /**
   * The server has chosen HTTP/1.1, so the stream will never open. One of the streams that waited is given the
   * connection.
   */
  abstract onHttp1(transport: Transport | null, address: string): void;
}
