// The flow control of a request body.
import { RequestUpload } from '../multiplex/upload.js';
import type { Http2Connection } from './connection.js';
import { FLOW_CONTROL_ERROR } from './errors.js';
import { DEFAULT_WINDOW } from './frames.js';
import { ReceiveWindow } from './receive-window.js';
import type { Stream } from './stream.js';

export class Upload extends RequestUpload<Http2Connection, Stream> {
  readonly window = new ReceiveWindow(DEFAULT_WINDOW);
  private wide = false;

  /** `size` is what flow control counts. */
  onData(size: number, buffer: Buffer, start: number, end: number): void {
    if (this.window.take(size)) this.receive(buffer, start, end);
    else this.connection.onStreamError(this.stream.id, FLOW_CONTROL_ERROR);
  }

  override dispose(): void {
    if (this.wide) this.connection.wideStreams--;
    this.wide = false;
    super.dispose();
  }

  /** Only a few streams at a time get the wide window, which bounds what a connection can make us hold. */
  protected returnCredit(): void {
    const { connection } = this;
    const { inputWindow, wideStreams } = connection.context.settings.http2;
    if (this.ended || this.received === 0) return;
    if (!this.wide && !this.isWebSocket && connection.wideStreams < wideStreams) {
      connection.wideStreams++;
      this.wide = true;
      this.window.size = inputWindow;
    }
    const increment = this.stream.remoteEnded ? 0 : this.window.refill();
    if (increment > 0) connection.writer.windowUpdate(this.stream.id, increment);
  }
}
