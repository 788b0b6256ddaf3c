// A body kept so that it can be measured or read again: in memory up to a threshold, then in an unlinked file.
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf } from '../system/errors.js';
import { allocateChunk } from '../system/garbage.js';
import { BLOCK, returnBlock, takeBlock } from '../system/spare-blocks.js';
import type { BodyStream } from './body-stream.js';
import { generateStream } from './body.js';

export interface SpoolOptions {
  directory: string;
  /** Bytes kept in memory. */
  threshold: number;
  /** What chooses the directory, for messages; `temp-buffer-path` unless given. */
  setting?: string;
}

const FIRST_BLOCK = 2048;
/**
 * What all bodies together may keep in memory, unless the threshold is higher. Past it, any of more than a block moves
 * to a file.
 */
const MAX_HELD = 64 * 1024 * 1024;
/** The errors that another directory would mend. */
const UNSUITABLE = ['EROFS', 'EACCES', 'EPERM', 'ENOENT', 'ENOTDIR', 'ENOSPC', 'EDQUOT'];

let heldByAll = 0;

export class Spool {
  length = 0;
  /** Every block but the last is full, and BLOCK bytes long. */
  private blocks: Buffer[] = [];
  /** A reader has been given part of a block, and may still have it. */
  private isShared = false;
  private fd = -1;
  private closed = false;

  constructor(private readonly options: SpoolOptions) {}

  /**
   * Adds `chunk`. Unless it is lent, the spool may keep the chunk itself, which must then never change. Throws if the
   * temporary file cannot be made or written.
   */
  append(chunk: Buffer, isLent: boolean = true): void {
    if (this.closed) throw new Error('the stored body has been released');
    if (this.fd === -1 && this.fitsInMemory(chunk.length)) this.store(chunk, isLent);
    else this.appendToFile(chunk);
    this.length += chunk.length;
  }

  /** The next bytes from `position`, at most 64 KiB of them; empty at the end. */
  readAt(position: number): Buffer {
    if (this.closed) throw new Error('the stored body has been released');
    const offset = position % BLOCK;
    const size = Math.min(BLOCK - offset, this.length - position);
    if (size <= 0) return Buffer.alloc(0);
    this.isShared ||= this.fd === -1;
    if (this.fd === -1) return this.blocks[(position - offset) / BLOCK].subarray(offset, offset + size);
    const piece = allocateChunk(size);
    if (readSync(this.fd, piece, 0, size, position) !== size)
      throw new Error('the temporary file is shorter than what was written to it');
    return piece;
  }

  /** A new reader, from the start. */
  stream(): BodyStream {
    return generateStream(this.pieces());
  }

  close(): void {
    if (this.fd !== -1) closeSync(this.fd);
    this.fd = -1;
    this.dropBlocks();
    this.closed = true;
  }

  private *pieces(): Generator<Buffer> {
    for (let position = 0; position < this.length;) {
      const piece = this.readAt(position);
      position += piece.length;
      yield piece;
    }
  }

  private fitsInMemory(added: number): boolean {
    const { threshold } = this.options;
    const length = this.length + added;
    return length <= threshold && (length <= BLOCK || heldByAll + added <= Math.max(MAX_HELD, threshold));
  }

  private dropBlocks(): void {
    if (this.blocks.length > 0) heldByAll -= this.length;
    if (!this.isShared) for (const block of this.blocks) if (block.length === BLOCK) returnBlock(block);
    this.blocks = [];
  }

  private store(chunk: Buffer, isLent: boolean): void {
    heldByAll += chunk.length;
    // Most bodies are one small chunk.
    if (!isLent && this.length === 0 && chunk.length < BLOCK) return void (this.blocks = [chunk]);
    for (let taken = 0; taken < chunk.length;) {
      const offset = (this.length + taken) % BLOCK;
      const index = (this.length + taken - offset) / BLOCK;
      const needed = Math.min(BLOCK, offset + chunk.length - taken);
      const old: Buffer | undefined = this.blocks[index];
      if (old === undefined || old.length < needed) {
        const size = index > 0 || needed > BLOCK / 8 ? BLOCK : Math.max(FIRST_BLOCK, needed, offset * 2);
        this.blocks[index] = size === BLOCK ? takeBlock() : Buffer.allocUnsafe(size);
        old?.copy(this.blocks[index], 0, 0, offset);
      }
      taken += chunk.copy(this.blocks[index], offset, taken);
    }
  }

  private appendToFile(chunk: Buffer): void {
    try {
      if (this.fd === -1) this.spill();
      this.writeAt(chunk, this.length);
    } catch (error) {
      if (!UNSUITABLE.includes(codeOf(error))) throw error;
      const { directory, setting = 'temp-buffer-path' } = this.options;
      const advice = `set ${setting}, which is ${directory}, to a directory that can be written and has room`;
      throw Object.assign(new Error(`${messageOf(error)}; ${advice}`, { cause: error }), { code: codeOf(error) });
    }
  }

  private spill(): void {
    const path = join(this.options.directory, `h2o.b.${randomUUID()}`);
    this.fd = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    this.blocks.forEach((block, index) => this.writeAt(block.subarray(0, this.length - index * BLOCK), index * BLOCK));
    this.dropBlocks();
  }

  private writeAt(bytes: Buffer, position: number): void {
    for (let done = 0; done < bytes.length;)
      done += writeSync(this.fd, bytes, done, bytes.length - done, position + done);
  }
}
