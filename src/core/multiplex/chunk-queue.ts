import { copyBytes } from '../system/octets.js';

/** The part of a body that is at hand and waits to be copied into frames. */
export class ChunkQueue {
  /** Body bytes at hand and not yet framed. */
  pending = 0;
  /** Most bodies are one chunk, which then needs no array. */
  private chunk: Buffer | null = null;
  private chunkOffset = 0;
  private laterChunks: Buffer[] | null = null;

  /** The number of chunks behind the first. */
  protected get backlog(): number {
    return this.laterChunks?.length ?? 0;
  }

  protected addChunk(chunk: Buffer): void {
    if (this.chunk === null) this.chunk = chunk;
    else (this.laterChunks ??= []).push(chunk);
    this.pending += chunk.length;
  }

  /** Moves `size` pending bytes into `out`. */
  protected moveChunks(out: Buffer, offset: number, size: number): void {
    for (let at = offset; this.chunk !== null && at < offset + size;) {
      const { chunk, chunkOffset } = this;
      const count = Math.min(chunk.length - chunkOffset, offset + size - at);
      out.set(count === chunk.length ? chunk : chunk.subarray(chunkOffset, chunkOffset + count), at);
      at += count;
      this.chunkOffset += count;
      if (this.chunkOffset < chunk.length) break;
      this.chunk = this.laterChunks?.shift() ?? null;
      this.chunkOffset = 0;
    }
    this.pending -= size;
  }

  /** Replaces what is left of the first chunk with a copy, since that chunk was only lent. */
  protected copyFirstChunk(): void {
    if (this.chunk !== null) this.chunk = copyBytes(this.chunk, this.chunkOffset, this.chunk.length);
    this.chunkOffset = 0;
  }

  protected dropChunks(): void {
    this.chunk = this.laterChunks = null;
    this.pending = 0;
  }
}
