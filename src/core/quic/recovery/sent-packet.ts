// What is remembered of a packet that the peer must acknowledge, until it does or the packet is given up as lost.
import type { Notice } from '../notices.js';
import type { Piece } from '../streams/piece.js';

export class SentPacket {
  next: SentPacket | null = null;
  number = 0;
  /** Its place among all such packets of the connection, which has no gaps. */
  serial = 0;
  sentAt = 0;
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
