// The stream bytes that a connection has yet to send or to see acknowledged, and the peer's limits on them. They leave
// in the order of writing, except that lost bytes go first and those of a stream without credit step aside.
import type { Connection } from '../connection.js';
import { INTERNAL_ERROR } from '../errors.js';
import type { SentPacket } from '../recovery/sent-packet.js';
import { small } from '../small.js';
import { DATA_BLOCKED, STREAM, STREAM_FIN, STREAM_LENGTH, STREAM_OFFSET } from '../wire/frame-types.js';
import { copyBytes, varintSize, writeVarint } from '../wire/varint.js';
import { Account, type Block } from './memory.js';
import { Piece, PieceQueue } from './piece.js';
import type { Stream } from './stream.js';

/** With this much memory in use, or this many pieces, the application is given no more room. */
const FULL = { bytes: 4 * 1024 * 1024, pieces: 8192 };
/** An application may write without room, and tiny windows cut pieces up. A peer that lets more pile up is cut off. */
const OVERFULL = { bytes: 16 * 1024 * 1024, pieces: 32_768 };
/** The longest head of a STREAM frame: a type, an ID, an offset and a length. */
const LONGEST_HEAD = 1 + 8 + 8 + 2;

export class Outflow {
  /** The peer's limit on the bytes of all streams, and how many of them have been sent. */
  limit = 0;
  private sent = 0;
  private blockedAt = -1;
  readonly account = new Account();
  /** The block that is being filled, and how far. */
  block: Block | null = null;
  private filled = 0;
  private readonly fresh = new PieceQueue();
  private readonly lost = new PieceQueue();
  /** How many pieces there are, queued or in flight. */
  private pieces = 0;

  constructor(private readonly connection: Connection) {}

  get queued(): number {
    return this.fresh.bytes + this.lost.bytes;
  }

  /** The bytes that the peer's limit and our memory leave for the application. */
  get room(): number {
    const { account } = this;
    if (account.held >= FULL.bytes || this.pieces >= FULL.pieces) return 0;
    // A quarter of the ration at a time keeps the blocks small.
    return Math.min(this.credit - this.fresh.bytes, account.ration >> 2);
  }

  /** The bytes that the peer's limit lets us send. */
  get credit(): number {
    return this.limit - this.sent;
  }

  get sendable(): boolean {
    const { first } = this.fresh;
    return this.lost.first !== null || (first !== null && (this.sent < this.limit || first.length === 0));
  }

  /** Everything that was written has been acknowledged. */
  get settled(): boolean {
    return this.account.held === 0;
  }

  reserve(size: number): number {
    const { block, account } = this;
    if (block !== null && this.filled + size <= block.buffer.length) return this.filled;
    if (block?.users === 0) account.give(block);
    // The more a connection holds, the larger its next block is.
    this.block = account.take(Math.max(size, Math.min(account.held, account.ration >> 2)));
    return (this.filled = 0);
  }

  /** Queues the first `length` of the reserved bytes, which lie at `offset` in their stream. */
  commit(stream: Stream, offset: number, length: number, last: boolean): void {
    const { fresh, filled } = this;
    const block = this.block as Block;
    const tail = fresh.last;
    if (tail?.stream === stream && tail.block === block && tail.start + tail.length === filled) {
      tail.length += length;
      tail.last = last;
      fresh.bytes += length;
    } else if (length > 0 || last) {
      fresh.push(new Piece(stream, offset, block, filled, length, last));
      this.countPiece();
    } else if (block.users === 0) {
      this.free(block);
    }
    this.filled += length;
  }

  /** Writes STREAM frames from `at` to `end` at most, and returns the offset after them. */
  writeFrames(buffer: Buffer, at: number, end: number, packet: SentPacket): number {
    while (end - at > LONGEST_HEAD) {
      const again = this.lost.first !== null;
      const queue = again ? this.lost : this.fresh;
      const next = queue.first;
      if (next === null) break;
      const stream = next.stream as Stream;
      if (stream.abandoned) {
        this.release(queue.take());
        continue;
      }
      let most = next.length;
      if (!again) {
        if (stream.parked !== null || (most > 0 && stream.sendLimit <= next.offset)) {
          (stream.parked ??= new PieceQueue()).push(queue.take());
          continue;
        }
        most = small(Math.min(most, stream.sendLimit - next.offset, this.credit));
        if (most === 0 && next.length > 0) break;
      }
      const typeAt = at;
      at = writeVarint(buffer, at + 1, stream.id);
      if (next.offset > 0) at = writeVarint(buffer, at, next.offset);
      // A frame that fills the packet needs no length.
      const fills = most >= end - at;
      const piece = queue.take(fills ? end - at : Math.min(most, end - at - varintSize(most)));
      if (!fills) at = writeVarint(buffer, at, piece.length);
      buffer[typeAt] =
        STREAM | (piece.offset > 0 ? STREAM_OFFSET : 0) | (fills ? 0 : STREAM_LENGTH) | (piece.last ? STREAM_FIN : 0);
      at = copyBytes(piece.block.buffer, piece.start, piece.start + piece.length, buffer, at);
      packet.addPiece(piece);
      if (piece !== next) this.countPiece();
      if (again) this.connection.counters.streamBytesResent += piece.length;
      else this.onSent(piece);
    }
    return at;
  }

  /** The piece that leaves next, unless something must go before it or it must wait. */
  nextForRun(): Piece | null {
    const { first } = this.fresh;
    return this.lost.first === null && first?.stream?.parked === null ? first : null;
  }

  takeForRun(length: number): Piece {
    const { first } = this.fresh;
    const piece = this.fresh.take(length);
    if (piece !== first) this.countPiece();
    this.onSent(piece);
    return piece;
  }

  /** Tells the peer, once for each limit, that the limit holds us up. Returns whether it is to be told now. */
  reportBlocked(wantsMore: boolean): boolean {
    if (this.sent < this.limit || this.blockedAt === this.limit || !(wantsMore || this.fresh.bytes > 0)) return false;
    this.blockedAt = this.limit;
    this.connection.notices.add(DATA_BLOCKED, null, this.limit);
    return true;
  }

  onAcked(piece: Piece): void {
    this.connection.bytesAcked += piece.length;
    this.release(piece);
    (piece.stream as Stream).settle();
  }

  onLost(piece: Piece): void {
    if ((piece.stream as Stream).abandoned) this.release(piece);
    else this.lost.push(piece);
  }

  /** Puts a stream's waiting pieces back, ahead of any later ones of its own. */
  unpark(stream: Stream): void {
    if (stream.parked === null) return;
    this.fresh.prepend(stream.parked);
    stream.parked = null;
  }

  /** Drops what a stream has not yet sent, which might otherwise wait for the peer's limits without end. */
  discard(stream: Stream): void {
    if (stream.pieces === 0) return;
    this.unpark(stream);
    const { fresh } = this;
    for (let left = fresh.count; left > 0; left--) {
      const piece = fresh.take();
      if (piece.stream === stream) this.release(piece);
      else fresh.push(piece);
    }
  }

  close(): void {
    this.account.close();
    for (const queue of [this.fresh, this.lost]) while (queue.first !== null) queue.take();
    this.block = null;
  }

  /** Call it for each new piece, including one that is cut from another. */
  countPiece(): void {
    if (++this.pieces > OVERFULL.pieces || this.account.held > OVERFULL.bytes)
      this.connection.fail(INTERNAL_ERROR, 'too much data is waiting for the peer');
  }

  private onSent({ stream, length }: Piece): void {
    this.sent += length;
    this.connection.counters.streamBytesSent += length;
    (stream as Stream).onSent(length);
  }

  private release(piece: Piece): void {
    this.pieces--;
    (piece.stream as Stream).pieces--;
    if (--piece.block.users === 0) this.free(piece.block);
  }

  private free(block: Block): void {
    if (block === this.block) this.block = null;
    this.account.give(block);
  }
}
