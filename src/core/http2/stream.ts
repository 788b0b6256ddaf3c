// One stream's state, and the response that waits on it to be framed.
import { type Body, discardBody } from '../http/body.js';
import type { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import type { Push, Responder, StreamInfo } from '../http/responder.js';
import { Outgoing } from '../multiplex/outgoing.js';
import { DEFAULT_LEVEL, type Schedulable } from '../multiplex/scheduler.js';
import { copyBytes } from '../system/octets.js';
import type { Http2Connection } from './connection.js';
import { type DebugState, describeConnection } from './debug-state.js';
import { INTERNAL_ERROR } from './errors.js';
import { DEFAULT_PRIORITY, type Priority } from './frames.js';
import type { TreeNode } from './priority/tree.js';
import type { UnreadUpload } from './unread-upload.js';
import type { Upload } from './upload.js';

/** A lent chunk is one read of at most 128 KiB. It goes out as one write, which leaves no small piece over. */
const LENT_WRITE = 160 * 1024;

export class Stream extends Outgoing implements Responder, StreamInfo, Schedulable<Stream> {
  priority: Priority = DEFAULT_PRIORITY;
  /** The request body, until it ends. */
  upload: Upload | null = null;
  /** The client has sent END_STREAM. */
  remoteEnded = true;
  /** The response is written, and the stream stays open because the client is still sending. */
  answered = false;
  /** Set once such a stream's exchange is over. */
  unread: UnreadUpload | null = null;
  /** The request broke a rule of HTTP/2, so a reset follows its response. */
  malformed = false;
  closed = false;
  nextInTable: Stream | null = null;
  scheduled = false;
  level: number = DEFAULT_LEVEL;
  incremental = true;
  node: TreeNode<Stream> | null = null;
  before: Stream | null = null;
  after: Stream | null = null;
  /** It counts against the limit on running requests. */
  admitted = false;
  /** False for a push that the client has not been promised. */
  announced = true;
  /** It is on the sender's list of streams with a head or an ending to send. */
  listed = false;
  headSent = false;
  /** `bytesSent` when the stream was last seen with a closed window, and for how many checks it has been so. */
  stalledAt = -1;
  quietChecks = 0;
  /** The decoded size of the request's head. */
  headSize = 0;

  constructor(
    private readonly connection: Http2Connection,
    readonly id: number,
    public sendWindow: number,
  ) {
    super();
  }

  get pushed(): boolean {
    return this.id % 2 === 0;
  }

  send(_exchange: Exchange, body: Body | null): void {
    const { connection } = this;
    if (this.pushed && connection.pusher?.accept(this) === false) return discardBody(body);
    if (body !== null) connection.priorities.onResponse(this);
    this.hold(body);
  }

  /** What can be sent at once is framed straight from the lent chunk, and only the rest is copied. */
  lend(chunk: Buffer): boolean {
    if (this.pending > 0) return this.write(copyBytes(chunk, 0, chunk.length));
    const wantsMore = this.write(chunk);
    try {
      this.connection.sender.pump(LENT_WRITE);
    } finally {
      this.copyFirstChunk();
    }
    return wantsMore || this.pending === 0;
  }

  inform(status: number, fields: Fields): void {
    if (!this.pushed) this.connection.writer.fieldBlock(this.id, 0, [':status', String(status)], fields);
  }

  push(push: Push): void {
    this.connection.push(this, push);
  }

  debugState(withHpack: boolean): DebugState {
    return describeConnection(this.connection, withHpack);
  }

  streamInfo(): StreamInfo {
    return this;
  }

  protected changed(): void {
    this.connection.sender.list(this);
  }

  protected resetNow(): void {
    this.connection.resetStream(this, INTERNAL_ERROR);
  }
}
