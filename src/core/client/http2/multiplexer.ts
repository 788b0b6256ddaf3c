// HTTP/2 for the calls to one origin: which of them take it, and which need a connection of their own. This is the
// module to load for HTTP/2, and nothing that serves HTTP/1 imports it.
import { monotonic } from '../../system/turn.js';
import type { Call, Carrier } from '../call.js';
import type { ConnectionPool } from '../pool.js';
import type { ListedHead } from '../request-head.js';
import type { Http2Settings } from '../settings.js';
import { CallStream } from './call-stream.js';
import { Http2Pool } from './pool.js';

/** After a server has chosen HTTP/1.1, it is not offered HTTP/2 for this many milliseconds. */
const DECLINED_FOR = 60_000;

export class Multiplexer {
  private readonly shared: Http2Pool;
  /** How far the requests so far are from the ratio, in hundredths of a request. */
  private owed = 0;

  constructor(
    private readonly base: ConnectionPool,
    private readonly settings: Http2Settings,
  ) {
    this.shared = this.makePool(base.settings.keepAliveTimeout, '');
  }

  get idleCount(): number {
    return this.shared.idleCount;
  }

  /** The same for another pool of connections to the origin, all of whose calls try HTTP/2. */
  copyFor(base: ConnectionPool): Multiplexer {
    return new Multiplexer(base, { ...this.settings, ratio: 100 });
  }

  /** Whether this call should try HTTP/2. */
  chooses(call: Call): boolean {
    if (call.upgrade !== '') return false;
    if (call.isGrpc || this.base.origin.scheme === 'http') return true;
    // A login belongs to its connection, which only HTTP/1 can keep for one client.
    if (call.credentials !== 'none' || call.logins !== null) return false;
    if (monotonic() - this.shared.declinedAt < DECLINED_FOR) return false;
    if ((this.owed += this.settings.ratio) <= 0) return false;
    this.owed -= 100;
    return true;
  }

  /** `previous` carried the call's last attempt, if it had one. */
  carry(call: Call, head: ListedHead, previous: Carrier | null): Carrier {
    // A PROXY line or a login says whose the connection is, so no other request may share it.
    const pool = call.preamble === '' && call.credentials === 'none' ? this.shared : this.makePool(0, call.preamble);
    const stream = new CallStream(call, head, pool);
    stream.avoids = previous instanceof CallStream ? previous.avoids : null;
    pool.add(stream);
    return stream;
  }

  /** New calls go to new connections. */
  retire(): void {
    this.shared.retire();
  }

  close(): void {
    this.shared.close();
  }

  private makePool(idleTime: number, preamble: string): Http2Pool {
    return new Http2Pool(this.base, {
      maxStreams: this.settings.maxStreams,
      maxSessions: Infinity,
      idleTime,
      preamble,
    });
  }
}
