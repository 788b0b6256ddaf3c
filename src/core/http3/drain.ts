// Closes a connection without losing a request or running one twice (RFC 9114 section 5.2). A first GOAWAY warns the
// client. A second names the first stream that will not be served, which the client may safely send elsewhere.
import { Timer, type TimerOwner } from '../system/timer.js';
import type { Http3Connection } from './connection.js';
import { GOAWAY, integersFrame } from './frames.js';

/** The wait between the two GOAWAY frames, in milliseconds. */
const GRACE = 1000;
/**
 * The wait after the last response has been acknowledged, in which the client may close the connection itself. Some
 * clients drop what they have acknowledged but not yet read when the server closes it.
 */
const LINGER = 1000;
const LARGEST_STREAM_ID = 2n ** 62n - 4n;

export class Drain implements TimerOwner {
  /** The last GOAWAY has been sent, so new streams are rejected. */
  refusing = false;
  private readonly timer = new Timer(this);
  private readonly deadline = new Timer(this);

  constructor(private readonly connection: Http3Connection) {}

  warn(): void {
    this.connection.session.sendControl(integersFrame(GOAWAY, [LARGEST_STREAM_ID]));
    this.timer.set(GRACE);
  }

  refuseNewStreams(): void {
    if (this.refusing) return;
    const { connection } = this;
    const { shutdownTimeout } = connection.settings;
    this.refusing = true;
    connection.session.sendControl(integersFrame(GOAWAY, [connection.nextId]));
    if (shutdownTimeout > 0) this.deadline.set(shutdownTimeout);
  }

  /** The client has acknowledged every response. */
  onIdle(): void {
    if (this.refusing) this.timer.set(LINGER);
  }

  onTimeout(timer: Timer): void {
    const { connection } = this;
    if (timer === this.deadline) return connection.destroy();
    const lingered = this.refusing;
    this.refuseNewStreams();
    const idleTime = connection.idleTime();
    if (idleTime === -1) return;
    if (lingered || idleTime >= LINGER) connection.closeIdle();
    else this.timer.set(LINGER - idleTime);
  }

  dispose(): void {
    this.timer.dispose();
    this.deadline.dispose();
  }
}
