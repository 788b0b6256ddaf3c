// The request body of a client connection. It may go on after the response has come, since a server can answer first
// and read afterwards.
import { isRefusal } from '../http/early-response.js';
import { outbox } from '../net/outbox.js';
import { hasUnsent } from '../net/transport.js';
import { now } from '../system/turn.js';
import { BodyWriter, type BodyWriterOwner } from './body-writer.js';
import type { Call } from './call.js';
import { ClientError } from './client-error.js';
import type { ClientConnection } from './connection.js';
import { Delivery } from './delivery.js';
import { isChallenge } from './logins.js';
import { type Response, acceptsUpload } from './response.js';

export class ClientUpload implements BodyWriterOwner {
  /** Set until the request body is written. */
  writer: BodyWriter | null = null;
  sentChunks = false;

  constructor(private readonly connection: ClientConnection) {}

  onUploadProgress(sent: number): void {
    if (this.connection.call !== null) this.connection.call.requestBodyBytes = sent;
    this.connection.delivery?.endWhenQuiet(false);
  }

  onUploadPace(): void {
    this.connection.setTimer();
  }

  onUploaded(): void {
    (this.connection.call as Call).sentAt = now();
    this.writer = null;
    if (this.connection.delivery !== null) outbox.flush();
    this.resumeResponse();
  }

  onUploadFailed(error: Error): void {
    const { delivery } = this.connection;
    if (delivery?.begun !== true || delivery.whole || !isRefusal(delivery.response.status)) {
      return this.connection.fail('request-body', `the request body failed: ${error.message}`);
    }
    // Clients stop their upload when they see the head of a refusal, and still want the rest of it.
    this.drop();
    this.connection.setTimer();
  }

  begin(): void {
    if (this.writer?.started === false) this.writer.start();
    this.connection.setTimer();
  }

  /** Whether the kernel has yet to take some of the request body. */
  private isUnfinished(call: Call): boolean {
    return call.body !== null && (this.writer !== null || this.connection.transport.buffered > 0);
  }

  /**
   * Whether the upload goes on after this response. A login needs its connection, and so its request must be finished
   * too.
   */
  outlasts(call: Call, response: Response): boolean {
    if (!this.isUnfinished(call)) return false;
    if (this.writer?.started === false) return response.status < 300;
    return (
      acceptsUpload(response) || (this.connection.keepAlive && call.credentials !== 'none' && isChallenge(response))
    );
  }

  /** Goes on with a response that has been waiting for the upload, if that is over. */
  resumeResponse(): void {
    const { call, delivery, switching, input } = this.connection;
    if (call !== null && switching !== null && this.writer === null) {
      this.connection.transport.resume();
      this.connection.beginTunnel(call, switching, input.buffer, input.start, input.end);
    } else if (call !== null && delivery?.whole === true && !this.isUnfinished(call)) {
      this.connection.finish(call, delivery.response, true);
      delivery.end();
    } else if (call !== null && this.connection.outlastsResponse && !this.isUnfinished(call)) {
      call.cancel();
    } else {
      this.connection.setTimer();
    }
  }

  /** The response is whole, and the connection can carry no more of the request. */
  cut(call: Call, delivery: Delivery, cause: string): void {
    this.reportCut(cause);
    this.connection.finish(call, delivery.response, false);
    delivery.end();
  }

  reportCut(cause: string): void {
    const { call, delivery } = this.connection;
    if (call === null || delivery === null || call.body === null || !acceptsUpload(delivery.response)) return;
    if (this.writer === null ? !hasUnsent(this.connection.transport) : call.requestBodyBytes === call.body.length)
      return;
    call.listener.onUploadCut?.(describeCut(call, delivery.response, cause));
  }

  drop(): void {
    const { writer } = this;
    if (writer === null) return;
    this.writer = null;
    this.connection.keepAlive = false;
    writer.stop();
  }
}

/** The error for a success that was given without the whole request body. */
export function describeCut({ server, requestBodyBytes }: Call, { status }: Response, cause: string): ClientError {
  const reason = `it answered ${status}, but got at most ${requestBodyBytes} bytes of the request body: ${cause}`;
  return new ClientError('request-body', server, reason);
}
