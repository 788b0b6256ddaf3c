// The streams of a connection: which exist, how many more each end may open, and the window that they share.
import { StreamTable } from '../../multiplex/stream-table.js';
import type { Connection } from '../connection.js';
import { FLOW_CONTROL_ERROR, QuicError, STREAM_LIMIT_ERROR, STREAM_STATE_ERROR, streamError } from '../errors.js';
import { MAX_DATA, MAX_STREAMS_BIDI, STREAMS_BLOCKED_BIDI } from '../wire/frame-types.js';
import { worthRaising } from './credit.js';
import { Stream } from './stream.js';

/** The bits of a stream's ID: RFC 9000 section 2.1. */
const BY_SERVER = 1;
const ONE_WAY = 2;

/** The counts for the streams that go both ways, or for those that go one way. */
class Quota {
  /** What we have opened, what the peer allows, and the last such limit that we complained of. */
  opened = 0;
  allowed = 0;
  blockedAt = -1;
  /** What the peer has opened, what it has been told that it may, and what it could be told. */
  accepted = 0;
  limit: number;
  possible: number;

  constructor(concurrent: number) {
    this.limit = this.possible = concurrent;
  }
}

export class Streams {
  private readonly table = new StreamTable<Stream>(2);
  private readonly quotas: [Quota, Quota];
  private readonly ownBit: number;
  /** How many streams the peer has been allowed to replace, though they await its acknowledgement. */
  private lingering = 0;
  private unsettled: Stream[] | null = null;
  private received = 0;
  private consumed = 0;
  private dataLimit: number;

  constructor(private readonly connection: Connection) {
    const { options } = connection;
    this.quotas = [new Quota(options.maxBidirectionalStreams), new Quota(options.maxUnidirectionalStreams)];
    this.ownBit = connection.isServer ? BY_SERVER : 0;
    this.dataLimit = options.connectionWindow;
  }

  open(oneWay: boolean): Stream | null {
    const { peer, options, notices } = this.connection;
    const kind = oneWay ? 1 : 0;
    const quota = this.quotas[kind];
    if (quota.opened >= quota.allowed) {
      if (quota.blockedAt !== quota.allowed) notices.add(STREAMS_BLOCKED_BIDI + kind, null, quota.allowed);
      quota.blockedAt = quota.allowed;
      return null;
    }
    const id = 4 * quota.opened++ + kind * ONE_WAY + this.ownBit;
    const sendLimit = oneWay ? peer.oneWayStreamWindow : peer.peerStreamWindow;
    const stream = new Stream(this.connection, id, sendLimit, oneWay ? -1 : options.streamWindow);
    this.table.add(stream);
    return stream;
  }

  /**
   * Finds the stream that a frame names, opening it if it is the peer's next. `aboutOurSide` says that the frame
   * concerns what we send. Returns nothing for a stream that has closed.
   */
  find(id: number, aboutOurSide: boolean): Stream | undefined {
    const ours = (id & BY_SERVER) === this.ownBit;
    const oneWay = (id & ONE_WAY) !== 0;
    if (oneWay && ours !== aboutOurSide) throw streamError(STREAM_STATE_ERROR, id, 'goes the other way');
    const quota = this.quotas[oneWay ? 1 : 0];
    const index = Math.floor(id / 4);
    if (index < (ours ? quota.opened : quota.accepted)) return this.table.get(id);
    if (ours) throw streamError(STREAM_STATE_ERROR, id, 'has not been opened');
    if (index >= quota.limit) throw streamError(STREAM_LIMIT_ERROR, id, 'is beyond the limit');
    const { connection } = this;
    const sendLimit = oneWay ? -1 : connection.peer.ownStreamWindow;
    let stream: Stream | undefined;
    // A stream also opens those of its kind with lower numbers: section 3.2.
    while (quota.accepted <= index && connection.open) {
      stream = new Stream(connection, 4 * quota.accepted++ + (id & 3), sendLimit, connection.options.streamWindow);
      this.table.add(stream);
      connection.sink.onStream(stream);
    }
    this.offerStreams(oneWay ? 1 : 0);
    return connection.open ? stream : undefined;
  }

  /** `kind` is 0 for streams that go both ways, and 1 for the others. Returns whether the limit rose. */
  allow(kind: number, count: number): boolean {
    const quota = this.quotas[kind];
    if (count <= quota.allowed) return false;
    quota.allowed = count;
    return true;
  }

  allowed(kind: number): number {
    return this.quotas[kind].allowed;
  }

  /**
   * Both sides of a stream have ended, though ours is not yet acknowledged. Allowing the next stream now lets that news
   * travel with the answer, and saves a busy client a round trip.
   */
  onAnswered(stream: Stream): void {
    if (stream.replaced || (stream.id & 3) !== (this.ownBit ^ BY_SERVER)) return;
    if (this.lingering >= this.connection.options.maxBidirectionalStreams) return;
    this.lingering++;
    stream.replaced = true;
    this.quotas[0].possible++;
    this.offerStreams(0);
  }

  remove(stream: Stream): void {
    this.table.delete(stream);
    if (stream.replaced) {
      this.lingering--;
    } else if ((stream.id & BY_SERVER) !== this.ownBit) {
      const kind = (stream.id & ONE_WAY) >> 1;
      this.quotas[kind].possible++;
      this.offerStreams(kind);
    }
  }

  /** A call by the application may have finished a stream, whose sink cannot be told from within that call. */
  settleLater(stream: Stream): void {
    (this.unsettled ??= []).push(stream);
    this.connection.wake();
  }

  /** Returns whether there was any such stream. */
  settle(): boolean {
    const { unsettled } = this;
    if (unsettled === null) return false;
    this.unsettled = null;
    for (const stream of unsettled) stream.settle();
    return true;
  }

  onReceived(length: number): void {
    this.received += length;
    if (this.received > this.dataLimit) throw new QuicError(FLOW_CONTROL_ERROR, 'the connection is past its window');
    this.onConsumed(0);
  }

  onConsumed(length: number): void {
    this.consumed += length;
    if (worthRaising(this.dataLimit, this.consumed + this.connection.options.connectionWindow, this.received))
      this.connection.notices.raise(MAX_DATA);
  }

  /** These two give the values for frames that are being written. The peer is held to what it has been sent. */
  raiseDataLimit(): number {
    return (this.dataLimit = this.consumed + this.connection.options.connectionWindow);
  }

  raiseStreamLimit(kind: number): number {
    const quota = this.quotas[kind];
    return (quota.limit = quota.possible);
  }

  close(): void {
    for (const stream of this.table.values()) this.table.delete(stream);
    this.unsettled = null;
  }

  private offerStreams(kind: number): void {
    const { limit, possible, accepted } = this.quotas[kind];
    if (worthRaising(limit, possible, accepted)) this.connection.notices.raise(MAX_STREAMS_BIDI + kind);
  }
}
