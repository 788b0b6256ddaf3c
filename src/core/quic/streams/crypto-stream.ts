// The bytes of the TLS handshake at one level of encryption, in both directions: RFC 9000 section 7.5.
import type { CryptoLevel } from '../../tls/quic/handshake.js';
import type { Connection } from '../connection.js';
import { CRYPTO_BUFFER_EXCEEDED, QuicError } from '../errors.js';
import type { SentPacket } from '../recovery/sent-packet.js';
import { CRYPTO } from '../wire/frame-types.js';
import { copyBytes, writeVarint } from '../wire/varint.js';
import { Block } from './memory.js';
import { Piece, PieceQueue } from './piece.js';
import { type OrderedReader, Reassembly } from './reassembly.js';

/** How far beyond a gap the peer may send, and how much of that is kept. It must send the rest again. */
const MAX_AHEAD = 64 * 1024;
const KEPT_AHEAD = 16 * 1024;
const LONGEST_HEAD = 1 + 8 + 2;

export class CryptoStream implements OrderedReader {
  delivered = 0;
  /** What is to be sent, for the first time or again. */
  readonly queue = new PieceQueue();
  private written = 0;
  private early: Reassembly | null = null;

  constructor(
    private readonly connection: Connection,
    private readonly level: CryptoLevel,
  ) {}

  write(data: Buffer): void {
    this.queue.push(new Piece(null, this.written, new Block(data), 0, data.length, false));
    this.written += data.length;
  }

  /** Writes CRYPTO frames from `at` to `end` at most, and returns the offset after them. */
  writeFrames(buffer: Buffer, at: number, end: number, packet: SentPacket): number {
    const { queue } = this;
    while (queue.first !== null && end - at > LONGEST_HEAD) {
      buffer[at] = CRYPTO;
      at = writeVarint(buffer, at + 1, queue.first.offset);
      const piece = queue.take(end - at - 2);
      at = writeVarint(buffer, at, piece.length);
      at = copyBytes(piece.block.buffer, piece.start, piece.start + piece.length, buffer, at);
      packet.addPiece(piece);
    }
    return at;
  }

  /** Takes a CRYPTO frame. Returns false if it could not be kept. */
  onData(offset: number, buffer: Buffer, start: number, end: number): boolean {
    const ahead = offset + end - start - this.delivered;
    if (ahead > MAX_AHEAD) throw new QuicError(CRYPTO_BUFFER_EXCEEDED, 'handshake data is too far out of order');
    if (offset > this.delivered) {
      this.early ??= new Reassembly(this.connection.reassembly);
      return ahead <= KEPT_AHEAD && this.early.store(offset, buffer, start, end);
    }
    start += this.delivered - offset;
    if (start < end) this.deliver(buffer, start, end);
    if (this.early?.drain(this) === false) this.early = null;
    return true;
  }

  deliver(buffer: Buffer, start: number, end: number): void {
    this.delivered += end - start;
    this.connection.handshake.receive(this.level, buffer.subarray(start, end));
  }

  discard(): void {
    this.early?.clear();
    this.early = null;
    while (this.queue.first !== null) this.queue.take();
  }
}
