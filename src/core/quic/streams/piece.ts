// A run of bytes on its way to the peer. Each unacknowledged byte belongs to exactly one piece, which is either in a
// queue or in the record of a sent packet. So a stream has been delivered when it has no pieces left.
import type { Block } from './memory.js';
import type { Stream } from './stream.js';

export class Piece {
  next: Piece | null = null;

  constructor(
    /** Null for the bytes of the TLS handshake. */
    readonly stream: Stream | null,
    /** Its place in the stream. */
    public offset: number,
    readonly block: Block,
    /** Its place in the block. */
    public start: number,
    public length: number,
    public last: boolean,
  ) {
    block.users++;
    if (stream !== null) stream.pieces++;
  }

  /** Cuts off the first `length` bytes as a piece of their own. */
  split(length: number): Piece {
    const front = new Piece(this.stream, this.offset, this.block, this.start, length, false);
    this.offset += length;
    this.start += length;
    this.length -= length;
    return front;
  }
}

export class PieceQueue {
  first: Piece | null = null;
  last: Piece | null = null;
  bytes = 0;
  count = 0;

  push(piece: Piece): void {
    piece.next = null;
    if (this.last === null) this.first = piece;
    else this.last.next = piece;
    this.last = piece;
    this.bytes += piece.length;
    this.count++;
  }

  /** Removes the first piece, or its first `most` bytes if it is longer. The queue must not be empty. */
  take(most?: number): Piece {
    const piece = this.first as Piece;
    if (most !== undefined && piece.length > most) {
      this.bytes -= most;
      return piece.split(most);
    }
    this.first = piece.next;
    if (this.first === null) this.last = null;
    piece.next = null;
    this.bytes -= piece.length;
    this.count--;
    return piece;
  }

  /** Moves all of another queue's pieces to the front of this one. */
  prepend(other: PieceQueue): void {
    if (other.last === null) return;
    other.last.next = this.first;
    this.first = other.first;
    this.last ??= other.last;
    this.bytes += other.bytes;
    this.count += other.count;
  }
}
