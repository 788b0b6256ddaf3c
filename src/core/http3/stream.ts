// One request stream on the server's side: the request as it arrives, and the response that waits to be framed.
import type { Body } from '../http/body.js';
import { Exchange } from '../http/exchange.js';
import { Fields } from '../http/fields.js';
import type { QuicInfo, Responder } from '../http/responder.js';
import { HttpError } from '../http/status.js';
import type { FieldBlock } from '../multiplex/field-block.js';
import { RESET_COST } from '../multiplex/flood-guard.js';
import { Outgoing } from '../multiplex/outgoing.js';
import { type Request, attachBody, describeHead, interpretRequest, interpretTrailers } from '../multiplex/request.js';
import { DEFAULT_LEVEL, type Schedulable } from '../multiplex/scheduler.js';
import type { QuicStream, StreamSink } from '../quic/application.js';
import { now } from '../system/turn.js';
import type { Http3Connection } from './connection.js';
import {
  FRAME_UNEXPECTED,
  Http3Error,
  INTERNAL_ERROR,
  REQUEST_CANCELLED,
  REQUEST_INCOMPLETE,
  REQUEST_REJECTED,
} from './errors.js';
import { MessageReader, type MessageSink } from './message-reader.js';
import { describeStream } from './stream-info.js';
import { Upload } from './upload.js';

/** These may be replayed without harm, and seldom have a body. */
const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];

export class Stream extends Outgoing implements Responder, StreamSink, MessageSink, Schedulable<Stream> {
  readonly id: number;
  readonly reader: MessageReader;
  /** The head has come, so there is an `exchange`. */
  opened = false;
  /** The request body, until it ends. */
  upload: Upload | null = null;
  /** The response is written, and the stream stays open because a handler still reads the body. */
  answered = false;
  /** The request broke a rule of HTTP/3. */
  malformed = false;
  /** The engine has done with it. The transport may still be delivering the response. */
  closed = false;
  nextInTable: Stream | null = null;
  scheduled = false;
  level: number = DEFAULT_LEVEL;
  incremental = true;
  before: Stream | null = null;
  after: Stream | null = null;
  admitted = false;
  /** It is on the sender's list of streams with a head or an ending to send. */
  listed = false;
  headSent = false;
  /** `bytesSent` when the stream was last seen waiting for the client, and for how many checks it has been so. */
  stalledAt = -1;
  quietChecks = 0;
  /** The decoded size of the request's head, and of its trailers, which wait here for the end of the stream. */
  headSize = 0;
  /** The request waits to start until it is known whether it has a body. */
  private undecided = false;
  private wide = false;
  private requestTrailers: Fields | null = null;

  constructor(
    private readonly connection: Http3Connection,
    readonly quic: QuicStream,
  ) {
    super();
    this.id = quic.id;
    this.reader = new MessageReader(connection.session, quic, this);
  }

  // What the transport says.

  onData(buffer: Buffer, start: number, end: number, last: boolean): void {
    const { sender, session } = this.connection;
    sender.hold();
    try {
      this.reader.read(buffer, start, end, last);
    } catch (error) {
      session.fail(error);
    }
    sender.pump(false);
  }

  onReset(): void {
    this.reader.onReset();
    if (this.upload?.onReset() === true || (this.opened && this.upload === null)) return;
    this.connection.onCancelled(this, this.opened ? REQUEST_CANCELLED : REQUEST_REJECTED);
  }

  onStopSending(): void {
    if (!this.answered) this.connection.onCancelled(this, REQUEST_CANCELLED);
  }

  onWindow(): void {
    if (this.pending > 0) this.changed();
  }

  /** A stream that is still open here has had its whole request, which QPACK is holding up. */
  onClose(): void {
    this.connection.resetStream(this, REQUEST_CANCELLED);
    this.connection.onDelivered();
  }

  // What the request's frames say.

  get holdsBody(): boolean {
    return this.upload?.paused === true;
  }

  onHead(block: FieldBlock, wireSize: number, ended: boolean): boolean {
    const { connection } = this;
    const { settings } = connection.context;
    const request = interpretRequest(block, ended, 'HTTP/3', settings.extendedConnect);
    if (!connection.takeHead(this, block.size, request.malformed)) return true;
    this.open(request.method, request.authority, request.target, request.headers);
    describeHead(this.exchange, request, block, wireSize);
    // Until the handshake is complete, the request may be a replay (RFC 8470 section 5).
    const early = !connection.quic.handshakeComplete;
    if (early) request.headers.set('early-data', '1');
    if (request.malformed) connection.noteMalformed(this);
    if (request.refusal !== null) this.refuse(request.refusal.status, request.refusal.message);
    else if (request.contentLength > settings.maxRequestBody) this.refuse(413, 'request entity is too large');
    else if (early && !SAFE_METHODS.includes(request.method)) this.refuse(425, 'too early');
    else if (ended) connection.admit(this);
    else this.awaitBody(request);
    return true;
  }

  onBody(buffer: Buffer, start: number, end: number): void {
    if (this.undecided) this.start();
    this.upload?.receive(buffer, start, end);
  }

  onTrailers(block: FieldBlock): void {
    if (this.tunnelInput !== null) throw new Http3Error(FRAME_UNEXPECTED, 'a HEADERS frame inside a tunnel');
    if (this.undecided) this.start();
    const trailers = interpretTrailers(block);
    if (trailers instanceof HttpError) this.upload?.failMalformed(trailers);
    else if (this.connection.holdFields(this, block.size)) this.requestTrailers = trailers;
    else this.upload?.refuseTrailers();
  }

  onEnd(): void {
    if (!this.opened) return this.connection.onStreamError(this, REQUEST_INCOMPLETE);
    if (this.undecided && this.upload !== null) return this.startWithoutBody(this.upload);
    this.upload?.onEnd(this.requestTrailers);
    if (this.answered) this.connection.leaveUnread(this);
  }

  onOversized(): void {
    this.connection.session.guard.spend(RESET_COST, 'stream errors');
    if (this.opened) return this.upload?.refuseTrailers();
    this.open('GET', '', '*', new Fields());
    this.refuse(431, 'the head is too large');
  }

  /** Only a few streams at a time get the wide window, which bounds what a connection can make us hold. */
  widen(): void {
    const { connection } = this;
    if (this.wide || connection.wideStreams >= connection.settings.wideStreams) return;
    connection.wideStreams++;
    this.wide = true;
    this.quic.widenWindow(connection.settings.inputWindow);
  }

  narrow(): void {
    if (this.wide) this.connection.wideStreams--;
    this.wide = false;
  }

  private open(method: string, authority: string, target: string, headers: Fields): void {
    const { connection } = this;
    this.exchange = new Exchange(connection.context, this, 'HTTP/3', method, authority, target, headers, now());
    this.opened = true;
    connection.priorities.onOpen(this);
  }

  private refuse(status: number, message: string): void {
    this.connection.context.application.refuse(this.exchange, status, message);
  }

  /**
   * The end of a stream is no part of its HEADERS frame, and some clients send it in a later packet. A GET would then
   * seem to have a body of unknown length, which a backend may refuse and a cache will not serve. So it waits to see.
   */
  private awaitBody(request: Request): void {
    const { method, contentLength, expectsContinue } = request;
    this.upload = new Upload(this.connection, this, contentLength);
    attachBody(this, request, this.upload.body);
    this.undecided = contentLength <= 0 && !expectsContinue && (method === 'DELETE' || SAFE_METHODS.includes(method));
    if (!this.undecided) this.connection.admit(this);
  }

  /** The wait for the body may have timed out meanwhile. */
  private start(): void {
    this.undecided = false;
    if (this.upload !== null) this.connection.admit(this);
  }

  private startWithoutBody(upload: Upload): void {
    const { request, received, progress } = this.exchange;
    upload.dispose();
    request.body = received.body = null;
    request.bodyLength = 0;
    progress.bodyReadAt = now();
    this.connection.admit(this);
  }

  // What the pipeline says.

  send(_exchange: Exchange, body: Body | null): void {
    this.hold(body);
  }

  inform(status: number, fields: Fields): void {
    if (!this.closed) this.connection.sender.writer.write(this.quic, [':status', String(status)], fields, false);
  }

  push(): void {}

  streamInfo(): null {
    return null;
  }

  quicInfo(): QuicInfo {
    return describeStream(this.id, this.connection.quic.statistics());
  }

  protected changed(): void {
    this.connection.sender.list(this);
  }

  protected resetNow(): void {
    this.connection.resetStream(this, INTERNAL_ERROR);
  }
}
