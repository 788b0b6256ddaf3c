// One HTTP/2 connection, through the proxy's own client, made again whenever the server ends it. A request that the
// server says it did not run is sent again.
import { ClientError } from '../../client/client-error.js';
import { Http2Pool } from '../../client/http2/pool.js';
import type { Session } from '../../client/http2/session.js';
import { ClientStream } from '../../client/http2/stream.js';
import { StreamUpload } from '../../client/http2/upload.js';
import type { ConnectionPool } from '../../client/pool.js';
import type { ListedHead } from '../../client/request-head.js';
import type { Transport } from '../../net/transport.js';
import type { Job, Link, Slot, SlotOwner } from './job.js';

/** The connection is kept between requests, however slow their rate. In milliseconds. */
const IDLE_TIME = 3_600_000;

export function createHttp2Link(base: ConnectionPool, job: Job, head: ListedHead, body: Buffer | null): Link {
  const pool = new Http2Pool(base, { maxStreams: job.streams, maxSessions: 1, idleTime: IDLE_TIME, preamble: '' });
  return {
    createSlot: (owner) => new Http2Slot(owner, pool, job.method, head, body),
    close(): void {
      pool.close();
      base.close();
    },
  };
}

/** The same stream is opened for each request. Responses are checked, and their bodies are counted and dropped. */
class Http2Slot extends ClientStream implements Slot {
  private retries = 0;

  constructor(
    private readonly owner: SlotOwner,
    private readonly pool: Http2Pool,
    method: string,
    head: ListedHead,
    private readonly body: Buffer | null,
  ) {
    super(method, head);
  }

  send(): void {
    this.retries = 0;
    this.pool.add(this);
  }

  cancel(): void {
    this.pool.cancel(this);
  }

  protected onOpen(session: Session): StreamUpload | null {
    const { body } = this;
    if (body === null) return null;
    const upload = new StreamUpload(session, this, body.length);
    if (body.length > 0) upload.write(body);
    upload.end(null);
    return upload;
  }

  protected onComplete(): void {
    this.reset();
    this.owner.onAnswer(this.status, this.received);
  }

  onFailure({ code, message }: ClientError): void {
    if (code !== 'going-away' || this.retries++ === this.pool.base.settings.goingAwayRetries)
      return this.owner.onFailure(code, message);
    this.owner.onRetry(1);
    this.pool.add(this);
  }

  onHttp1(transport: Transport | null): void {
    transport?.destroy();
    this.onFailure(new ClientError('tls', this.pool.base.origin.name, 'the server does not offer HTTP/2'));
  }
}
