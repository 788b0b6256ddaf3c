// The client's side of an HTTP/1 connection: one request at a time, and nothing unasked is ever taken for an answer.
import { type BodySource, BodyStream } from '../http/body-stream.js';
import { MAX_HEAD_SIZE } from '../http/limits.js';
import { copyBytes } from '../http/octets.js';
import { HttpError, allowsContent } from '../http/status.js';
import { type BodyDecoder, LengthDecoder, type PayloadSink } from '../http1/body-decoder.js';
import { ChunkedDecoder } from '../http1/chunked.js';
import { findHeadEnd, parseResponseHead } from '../http1/head.js';
import { InputBuffer } from '../net/input-buffer.js';
import { outbox } from '../net/outbox.js';
import { Timer, type TimerOwner } from '../net/timer.js';
import { IDLE_SINK, type Transport, type TransportSink } from '../net/transport.js';
import { now } from '../net/turn.js';
import { BodyWriter, type BodyWriterOwner } from './body-writer.js';
import type { Call } from './call.js';
import { ClientError, type ClientErrorCode } from './client-error.js';
import type { Pool } from './pool.js';
import { type Response, idleTimeFor, interpretResponse, isGoingAway } from './response.js';
import { Tunnel } from './tunnel.js';

/** How long a body waits for `100 Continue`, which a server need not send (RFC 9110 section 10.1.1). */
const CONTINUE_WAIT = 1000;
const EMPTY = Buffer.alloc(0);

export class Connection implements TransportSink, TimerOwner, BodySource, PayloadSink, BodyWriterOwner {
  /** An earlier request was answered on it. */
  reused = false;
  private readonly timer = new Timer(this);
  private readonly input = new InputBuffer();
  private call: Call | null = null;
  /** Set until the request body is written. */
  private writer: BodyWriter | null = null;
  /** Both are set while a response body is being read. */
  private decoder: BodyDecoder | null = null;
  private body: BodyStream | null = null;
  /** The payload that came with the head. */
  private firstPieces: Buffer[] | null = null;
  private scanned = 0;
  private endsAtClose = false;
  private keepAlive = false;
  private paused = false;
  private hint = '';
  private idleTime: number;

  constructor(private readonly pool: Pool, private readonly transport: Transport, readonly address: string) {
    transport.sink = this;
    this.idleTime = pool.settings.keepAliveTimeout;
  }

  /** `head` lacks the framing fields and the blank line. */
  send(call: Call, head: string): void {
    const { transport } = this;
    this.call = call;
    call.connectedAt = now();
    call.tls = transport.tls();
    if (call.body === null) {
      outbox.writeOctets(transport, head);
      outbox.writeOctets(transport, '\r\n');
      call.requestHeadBytes = head.length + 2;
      call.sentAt = call.connectedAt;
      return this.timer.set(this.pool.settings.firstByteTimeout);
    }
    const stream = call.body.open();
    const { length } = call.body;
    const waits = this.pool.settings.expectContinue && length !== 0;
    const framing = `${length === -1 ? 'transfer-encoding: chunked' : `content-length: ${length}`}\r\n${waits ? 'expect: 100-continue\r\n' : ''}\r\n`;
    outbox.writeOctets(transport, head + framing);
    call.requestHeadBytes = head.length + framing.length;
    this.writer = new BodyWriter(transport, stream, length, this);
    if (!waits) this.writer.start();
    this.setTimer();
  }

  /** Closes it. Its call, if any, hears nothing. */
  destroy(): void {
    this.letGo();
    this.transport.sink = IDLE_SINK;
    this.transport.destroy();
  }

  /** Ends the request in progress with an error: for its body if that has been handed over, else for its call. */
  fail(code: ClientErrorCode, cause: string): void {
    const { call, body } = this;
    this.destroy();
    if (call === null) return this.pool.remove(this);
    const error = new ClientError(code, this.pool.origin.name, cause);
    if (body === null) return call.onFailure(error);
    call.finish();
    body.abort(error);
  }

  // The transport.

  onData(buffer: Buffer, start: number, end: number): void {
    const { call, input } = this;
    // On an idle connection this is a 599, a 408 or a fault.
    if (call === null) return this.fail('malformed', '');
    try {
      if (this.decoder !== null) return this.readBody(call, this.decoder, buffer, start, end);
      call.firstByteAt ||= now();
      if (input.length === 0) {
        const at = this.readHeads(call, buffer, start, end);
        if (at < end) input.append(buffer, at, end);
      } else {
        input.append(buffer, start, end);
        input.consumeTo(this.readHeads(call, input.buffer, input.start, input.end));
      }
    } catch (error) {
      if (!(error instanceof HttpError)) throw error;
      this.fail('malformed', `the response is malformed: ${error.message}`);
    }
  }

  onEnd(): void {
    const { call, body } = this;
    if (call === null || body === null || !this.endsAtClose) return this.onClose(null);
    this.finish(call, false);
    body.end();
  }

  onClose(error: Error | null): void {
    const when = this.body !== null ? 'in the response body' : this.call?.firstByteAt ? 'in the response head' : 'before any response';
    this.fail('closed', error === null ? `the connection closed ${when}` : `the connection broke ${when}: ${error.message}`);
  }

  onDrain(): void {
    this.writer?.onDrain();
    this.setTimer();
  }

  onTimeout(): void {
    const { writer, call } = this;
    const { ioTimeout, firstByteTimeout } = this.pool.settings;
    if (writer?.started === false) return this.beginUpload();
    if (this.body !== null || this.input.length > 0) this.fail('timeout', `the response stopped for ${ioTimeout} ms`);
    else if (writer !== null) this.fail('timeout', `the request body was not taken for ${ioTimeout} ms`);
    else this.fail('timeout', call === null ? '' : `no response came in ${firstByteTimeout} ms`);
  }

  /** The clock runs only while it is the server that we wait for. */
  private setTimer(): void {
    const { writer } = this;
    const { settings } = this.pool;
    if (this.call === null) return;
    if (writer?.started === false) this.timer.set(Math.min(CONTINUE_WAIT, settings.firstByteTimeout));
    else if (this.paused || writer?.blocked === false) this.timer.clear();
    else this.timer.set(writer === null && this.body === null && this.input.length === 0 ? settings.firstByteTimeout : settings.ioTimeout);
  }

  // The request body.

  onUploadPace(): void {
    this.setTimer();
  }

  onUploaded(): void {
    const call = this.call as Call;
    call.requestBodyBytes = (this.writer as BodyWriter).sent;
    call.sentAt = now();
    this.writer = null;
    this.setTimer();
  }

  onUploadFailed(error: Error): void {
    this.fail('request-body', `the request body failed: ${error.message}`);
  }

  private beginUpload(): void {
    if (this.writer?.started === false) this.writer.start();
    this.setTimer();
  }

  // The response.

  /** Returns the offset of a head that has not all come, or `end`. */
  private readHeads(call: Call, buffer: Buffer, start: number, end: number): number {
    if (call.responseHeadBytes === 0 && isGoingAway(buffer, start, end)) {
      this.fail('going-away', 'it answered 599 Going Away');
      return end;
    }
    for (let at = start; at < end && this.call === call; ) {
      if (buffer[at] !== 0x48) throw new HttpError(502, 'it does not begin with HTTP/1');
      const headEnd = findHeadEnd(buffer, at, end, this.scanned);
      this.scanned = headEnd === -1 ? end - at : 0;
      if (headEnd === -1) {
        if (this.writer === null) this.timer.set(this.pool.settings.ioTimeout);
        return at;
      }
      const response = interpretResponse(parseResponseHead(buffer, at, headEnd));
      call.responseHeadBytes += headEnd - at;
      at = headEnd;
      if (response.status >= 200) this.beginResponse(call, response, buffer, at, end);
      else if (response.status === 101) this.beginTunnel(call, response, buffer, at, end);
      else this.inform(call, response);
      if (this.body !== null) break;
    }
    return end;
  }

  private inform(call: Call, { status, fields }: Response): void {
    if (call.responseHeadBytes > MAX_HEAD_SIZE) throw new HttpError(502, 'too many informational responses');
    if (status !== 100 || fields.has('link')) call.listener.onInformation(status, fields);
    if (status === 100) this.beginUpload();
    else if (this.writer === null) this.timer.set(this.pool.settings.firstByteTimeout);
  }

  private beginTunnel(call: Call, response: Response, buffer: Buffer, start: number, end: number): void {
    if (!call.accepts(response.upgrade) || this.writer !== null) throw new HttpError(502, 'it switches to a protocol that was not offered');
    this.letGo();
    call.onUpgrade(response, new Tunnel(this.pool, this.transport, copyBytes(buffer, start, end)));
  }

  private beginResponse(call: Call, response: Response, buffer: Buffer, start: number, end: number): void {
    const hasBody = call.method !== 'HEAD' && allowsContent(response.status);
    const length = hasBody ? response.contentLength : 0;
    // Some servers send a body after a 204 that declares one, and it would be read as the next response.
    this.keepAlive = response.keepAlive && (response.status !== 204 || (response.contentLength <= 0 && !response.chunked));
    if (response.keepAliveHint !== this.hint) this.idleTime = idleTimeFor((this.hint = response.keepAliveHint), this.pool.settings.keepAliveTimeout);
    if (length !== -1 && end - start >= length) {
      call.responseBodyBytes = length;
      this.finish(call, end - start === length);
      return call.listener.onResponse(response, hasBody ? (length === 0 || !call.wantsBody ? EMPTY : copyBytes(buffer, start, start + length)) : null);
    }
    this.endsAtClose = length === -1 && !response.chunked;
    const decoder = response.chunked ? new ChunkedDecoder() : new LengthDecoder(length === -1 ? Infinity : length);
    const pieces: Buffer[] = (this.firstPieces = []);
    const at = decoder.decode(buffer, start, end, this);
    this.firstPieces = null;
    const first = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
    if (decoder.done) this.finish(call, at === end);
    if (decoder.done && decoder.trailers === null) return call.listener.onResponse(response, first);
    const body = new BodyStream(this);
    body.write(first);
    if (decoder.done) {
      body.end(decoder.trailers);
    } else {
      this.decoder = decoder;
      this.body = body;
      // A server that has refused without `100 Continue` does not want the body.
      if (this.writer?.started === false && response.status >= 300) this.dropUpload();
      this.beginUpload();
    }
    call.listener.onResponse(response, body);
  }

  private readBody(call: Call, decoder: BodyDecoder, buffer: Buffer, start: number, end: number): void {
    const body = this.body as BodyStream;
    const at = decoder.decode(buffer, start, end, this);
    if (this.body !== body) return;
    if (!decoder.done) return this.pace(body);
    this.finish(call, at === end);
    body.end(decoder.trailers);
  }

  onPayload(buffer: Buffer, start: number, end: number): void {
    if (this.call === null) return;
    this.call.responseBodyBytes += end - start;
    if (!this.call.wantsBody) return;
    if (this.firstPieces !== null) this.firstPieces.push(copyBytes(buffer, start, end));
    else this.body?.write(copyBytes(buffer, start, end));
  }

  private pace(body: BodyStream): void {
    if (!this.paused && body.queued > this.pool.settings.readAhead) {
      this.paused = true;
      this.transport.pause();
    }
    this.setTimer();
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    this.transport.resume();
    this.setTimer();
  }

  cancel(): void {
    this.call?.cancel();
  }

  // Endings.

  /** The response is whole. `clean` says that nothing came after it. */
  private finish(call: Call, clean: boolean): void {
    const reusable = clean && this.keepAlive && this.writer === null && this.transport.buffered === 0 && this.idleTime > 0 && call.preamble === '';
    if (reusable && this.pool.keep(this)) {
      this.call = this.decoder = this.body = null;
      this.reused = true;
      this.resume();
      this.timer.set(this.idleTime);
    } else {
      this.destroy();
    }
    call.finish();
  }

  private dropUpload(): void {
    const { writer, call } = this;
    if (writer === null) return;
    if (call !== null) call.requestBodyBytes = writer.sent;
    this.writer = null;
    this.keepAlive = false;
    writer.stop();
  }

  private letGo(): void {
    this.dropUpload();
    this.call = this.decoder = this.body = this.firstPieces = null;
    this.timer.dispose();
  }
}
