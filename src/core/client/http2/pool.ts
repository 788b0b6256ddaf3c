// The HTTP/2 connections to one origin, and the streams that wait for one. Another connection is made when all are full,
// and for each address of the origin's name that has none, so that requests are spread over the addresses.
import { SocketTransport } from '../../net/node/socket-transport.js';
import type { Transport } from '../../net/transport.js';
import { type Deferred, defer, monotonic } from '../../system/turn.js';
import { ClientError } from '../client-error.js';
import { Dial } from '../dial.js';
import type { ConnectionPool } from '../pool.js';
import { Session } from './session.js';
import type { ClientStream } from './stream.js';

export interface Http2PoolOptions {
  /** The most streams on one connection. The server may allow fewer. */
  maxStreams: number;
  /** The most connections that take new streams. */
  maxSessions: number;
  /** How long an idle connection is kept, in milliseconds. */
  idleTime: number;
  /** Goes first on each connection, outside TLS. */
  preamble: string;
}

const OFFER = ['h2', 'http/1.1'];
/** How often the name's addresses are compared with those that have a connection, in milliseconds. */
const SPREAD_INTERVAL = 1000;

export class Http2Pool implements Deferred {
  /** When the server last chose HTTP/1.1 in a handshake, on the monotonic clock. */
  declinedAt = -Infinity;
  /** The sessions that take new streams, oldest first. */
  private sessions: Session[] = [];
  /** The addresses that they are connected to, each once. */
  private addresses: string[] = [];
  /** The connections that are being made, or that wait for the server's SETTINGS. */
  private readonly opening = new Set<Dial | Session>();
  /** Those of them that only spread the load. No stream waits for one, since its address may never answer. */
  private readonly spare = new Set<Dial | Session>();
  private waiting: ClientStream[] = [];
  /** How many streams a new connection is expected to take. */
  private capacity: number;
  private turn = 0;
  private spreadAt = 0;
  /** The last connection to be made closed before it took a stream. */
  private wasTurnedAway = false;
  private due = false;
  private closed = false;

  constructor(
    readonly base: ConnectionPool,
    readonly options: Http2PoolOptions,
  ) {
    this.capacity = options.maxStreams;
  }

  get idleTime(): number {
    return this.closed ? 0 : this.options.idleTime;
  }

  get idleCount(): number {
    return this.sessions.filter(({ streams }) => streams.size === 0).length;
  }

  get hasWaiting(): boolean {
    return this.waiting.length > 0;
  }

  /** Opens the stream as soon as a connection has room. The stream hears of no failure from inside this call. */
  add(stream: ClientStream): void {
    const session = this.hasWaiting ? undefined : this.choose(stream);
    if (session === undefined) {
      this.waiting.push(stream);
      return this.onRoom();
    }
    session.open(stream);
    if (monotonic() >= this.spreadAt) this.spread();
  }

  /** Gives the stream up, whether it is open or waiting. */
  cancel(stream: ClientStream): void {
    if (stream.session !== null) return stream.reset();
    const index = this.waiting.indexOf(stream);
    if (index !== -1) this.waiting.splice(index, 1);
    if (this.idleTime === 0 && !this.hasWaiting) this.stopOpening();
  }

  /** New streams go to new connections. */
  retire(): void {
    for (const session of this.sessions) session.retire();
  }

  /** Closes the idle connections now, and the others when their streams end. */
  close(): void {
    this.closed = true;
    if (this.hasWaiting) return;
    this.stopOpening();
    this.retire();
  }

  /** A session may be able to take another stream. */
  onRoom(): void {
    if (this.due || !this.hasWaiting) return;
    this.due = true;
    defer(this);
  }

  onOpen(session: Session): void {
    this.opening.delete(session);
    this.spare.delete(session);
    this.setSessions([...this.sessions, session]);
    this.capacity = session.capacity;
    this.wasTurnedAway = false;
    // The streams that waited open at once, so that each connection that gets this far serves one.
    this.openWaiting();
  }

  /** The session takes no more streams. With an `error`, it never did. */
  onRetired(session: Session, error: ClientError | null): void {
    this.setSessions(this.sessions.filter((other) => other !== session));
    if (!this.opening.delete(session) || error === null) return this.onRoom();
    if (this.spare.delete(session)) return this.base.resolver.shun(session.address);
    // A server that is being replaced may close a connection that it has only just accepted, so one more is tried.
    if (error.code === 'closed' && !this.wasTurnedAway) {
      this.wasTurnedAway = true;
      return this.onRoom();
    }
    this.wasTurnedAway = false;
    this.base.resolver.shun(session.address);
    const cause = 'it closed the connection before it allowed a stream of HTTP/2';
    this.failWaiting(error.code === 'closed' ? new ClientError('unreachable', session.server, cause) : error);
  }

  runDeferred(): void {
    const { opening, spare } = this;
    this.due = false;
    this.openWaiting();
    while (
      (opening.size - spare.size) * this.capacity < this.waiting.length &&
      opening.size + this.sessions.length < this.options.maxSessions
    )
      this.connect(null);
  }

  private openWaiting(): void {
    const { waiting } = this;
    let opened = 0;
    for (let session: Session | undefined; opened < waiting.length && (session = this.choose(waiting[opened]));)
      session.open(waiting[opened++]);
    if (opened > 0) this.waiting = waiting.slice(opened);
  }

  /** The addresses take turns. Among the connections to one, the oldest is filled first, so that spare ones go idle. */
  private choose({ avoids }: ClientStream): Session | undefined {
    const { sessions, addresses } = this;
    const address = addresses[addresses.length > 1 ? (this.turn = (this.turn + 1) % addresses.length) : 0];
    let other: Session | undefined;
    for (const session of sessions) {
      if (!session.hasRoom || (session === avoids && sessions.length < this.options.maxSessions)) continue;
      if (session.address === address) return session;
      other ??= session;
    }
    return other;
  }

  /** Connects to the addresses that have no connection. */
  private spread(): void {
    this.spreadAt = monotonic() + SPREAD_INTERVAL;
    if (this.opening.size > 0 || this.idleTime === 0 || this.options.maxSessions !== Infinity) return;
    for (const address of this.base.resolver.inUse()) if (!this.addresses.includes(address)) this.connect(address);
  }

  /** With null, it tries the name's addresses in turn. */
  private connect(only: string | null): void {
    const forget = (): void => {
      this.opening.delete(dial);
      this.spare.delete(dial);
    };
    const note = (attempt: Dial | Session): void => {
      this.opening.add(attempt);
      if (only !== null) this.spare.add(attempt);
    };
    const dial: Dial = new Dial(this.base, this.options.preamble, {
      onConnected: (transport, address): void => {
        forget();
        if (speaksHttp2(transport)) note(new Session(this, transport, address));
        else this.fallBack(transport, address);
      },
      onFailure: (error): void => {
        forget();
        if (only === null) this.failWaiting(error);
      },
    });
    dial.protocols = OFFER;
    note(dial);
    dial.start(only);
  }

  private fallBack(transport: Transport, address: string): void {
    const streams = this.waiting.splice(0);
    this.declinedAt = monotonic();
    this.stopOpening();
    if (streams.length === 0) transport.close();
    streams.forEach((stream, index) => stream.onHttp1(index === 0 ? transport : null, address));
  }

  /** No new connection can be had, so the streams that no present one can take fail. */
  private failWaiting({ code, reason }: ClientError): void {
    for (const stream of this.waiting.splice(0)) {
      const session = this.choose(stream);
      if (session === undefined) stream.onFailure(new ClientError(code, this.base.origin.name, reason));
      else session.open(stream);
    }
  }

  private stopOpening(): void {
    const all = [...this.opening];
    this.opening.clear();
    this.spare.clear();
    for (const each of all) {
      if (each instanceof Dial) each.cancel();
      else each.retire();
    }
  }

  private setSessions(sessions: Session[]): void {
    this.sessions = sessions;
    this.addresses = [...new Set(sessions.map(({ address }) => address))];
  }
}

/** Without TLS nothing is negotiated, since the server is known to speak HTTP/2 (RFC 9113 section 3.3). */
function speaksHttp2(transport: Transport): boolean {
  const socket = transport instanceof SocketTransport ? transport.socket : null;
  return socket === null || !('alpnProtocol' in socket) || socket.alpnProtocol === 'h2';
}
