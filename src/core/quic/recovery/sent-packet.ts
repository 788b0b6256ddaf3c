// What is remembered of a packet that the peer must acknowledge, until it does or the packet is given up as lost.
// One record may stand for a run of packets of one size, which hold equal parts of one piece and nothing else.
import type { Notice } from '../notices.js';
import { small } from '../small.js';
import type { Piece } from '../streams/piece.js';

export class SentPacket {
  next: SentPacket | null = null;
  /** The number of its first packet, and how many it stands for. */
  number = 0;
  count = 1;
  /** The place of the first among all such packets of the connection, which has no gaps. */
  serial = 0;
  sentAt = 0;
  /** Of each packet. */
  size = 0;
  /** The largest number in the ACK frame that it carried, or -1. */
  acknowledged = -1;
  /** Whether it was marked as able to take ECN signals. */
  marked = false;
  /** Whether it tried a larger size of datagram. */
  sizeProbe = false;
  /** What must be sent again if it is lost: a bit for each frame about the whole connection, other frames, and data. */
  raised = 0;
  notices: Notice | null = null;
  pieces: Piece | null = null;
  private lastPiece: Piece | null = null;

  get hasContent(): boolean {
    return this.pieces !== null || this.notices !== null || this.raised !== 0;
  }

  get lastSerial(): number {
    return this.serial + this.count - 1;
  }

  /** Keeps the first `count` packets of a run, and returns a record of the others. */
  split(count: number): SentPacket {
    const rest = new SentPacket();
    rest.number = this.number + count;
    rest.count = this.count - count;
    rest.serial = this.serial + count;
    rest.sentAt = this.sentAt;
    rest.size = this.size;
    rest.marked = this.marked;
    const piece = this.takePieces();
    if (piece !== null) {
      this.addPiece(piece.split(small(piece.length / this.count) * count));
      rest.addPiece(piece);
    }
    this.count = count;
    return rest;
  }

  addPiece(piece: Piece): void {
    if (this.lastPiece === null) this.pieces = piece;
    else this.lastPiece.next = piece;
    this.lastPiece = piece;
  }

  /** Hands over the list of its pieces. */
  takePieces(): Piece | null {
    const { pieces } = this;
    this.pieces = this.lastPiece = null;
    return pieces;
  }
}
