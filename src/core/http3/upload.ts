// The flow control of a request body.
import { HttpError } from '../http/status.js';
import { RequestUpload } from '../multiplex/upload.js';
import type { Http3Connection } from './connection.js';
import type { Stream } from './stream.js';

export class Upload extends RequestUpload<Http3Connection, Stream> {
  /** The client has reset its side. Returns false unless the response stands without the rest of the body. */
  onReset(): boolean {
    if (!this.stream.answered && !this.isRefused()) return false;
    this.fail(new HttpError(400, 'the request body was cut off'));
    return true;
  }

  refuseTrailers(): void {
    this.fail(new HttpError(431, 'the trailers are too large'));
  }

  /** A body that ends unread keeps the wide window until its stream closes, since it may still fill it. */
  override dispose(): void {
    if (!this.paused) this.stream.narrow();
    super.dispose();
  }

  protected returnCredit(): void {
    if (this.ended || this.received === 0) return;
    if (!this.isWebSocket) this.stream.widen();
    this.stream.reader.returnCredit();
  }
}
