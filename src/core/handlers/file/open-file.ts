// One version of one file: its validators, and its bytes or its descriptor.
import { type Stats, closeSync, readSync } from 'node:fs';
import type { Body, FileBody } from '../../http/body.js';
import { formatHttpDate } from '../../http/date.js';
import type { MimeTable, MimeType } from '../../http/mime.js';
import type { FieldKeeper, SentFields } from '../../http/sent-fields.js';
import type { Place } from './places.js';

export class OpenFile implements FieldKeeper {
  readonly size: number;
  readonly inode: number;
  readonly modifiedAt: number;
  readonly changedAt: number;
  readonly lastModified: string;
  readonly etag: string;
  /** Another version was seen with this second and size, so a date cannot tell them apart. */
  readonly sharesItsSecond: boolean;
  /** The turn in which the cache last checked it. */
  checkedIn = 0;
  /** It was asked for since the cache last swept. */
  used = true;
  /** The one place that refers to it, while it is cached. */
  place: Place | null = null;
  sentFields: SentFields | null = null;
  offers = 0;
  /** The cache, and each body being sent. */
  private holders = 1;
  private typedBy: MimeTable | null = null;
  private type: MimeType | null = null;

  /** `path` is NUL-terminated. One of `fd` and `bytes` is given. `settled`: a later write is sure to change its times. */
  constructor(
    readonly path: Buffer,
    stats: Stats,
    readonly fd: number,
    readonly bytes: Buffer | null,
    readonly settled: boolean,
    earlier: OpenFile | undefined,
  ) {
    this.size = bytes?.length ?? stats.size;
    this.inode = stats.ino;
    this.modifiedAt = stats.mtimeMs;
    this.changedAt = stats.ctimeMs;
    this.lastModified = formatHttpDate(stats.mtimeMs);
    const tag = `${Math.floor(stats.mtimeMs / 1000).toString(16).padStart(8, '0')}-${this.size.toString(16)}`;
    const twin = earlier?.lastModified === this.lastModified && earlier.size === this.size ? earlier : undefined;
    const rewritten = twin !== undefined && (twin.modifiedAt !== this.modifiedAt || (bytes !== null && twin.bytes?.equals(bytes) === false));
    this.etag = rewritten ? `"${tag}-${process.hrtime.bigint().toString(16)}"` : (twin?.etag ?? `"${tag}"`);
    this.sharesItsSecond = rewritten || twin?.sharesItsSecond === true;
  }

  /** The type that its name has in `table`. */
  typeIn(table: MimeTable): MimeType {
    if (this.type === null || this.typedBy !== table) this.type = table.forPath(this.path.toString('latin1', 0, this.path.length - 1));
    this.typedBy = table;
    return this.type;
  }

  /** A body for part of the file. It stays readable after the cache has dropped the file. */
  body(offset: number, length: number): Body {
    if (this.bytes !== null) return length === this.size ? this.bytes : this.bytes.subarray(offset, offset + length);
    return this.slice(offset, length);
  }

  /** Only for a file that is held by descriptor. */
  slice(offset: number, length: number): FileBody {
    this.holders++;
    return new FileSlice(this, offset, length);
  }

  release(): void {
    if (--this.holders === 0 && this.fd !== -1) closeSync(this.fd);
  }
}

class FileSlice implements FileBody {
  readonly fd: number;
  private open = true;

  constructor(private readonly file: OpenFile, readonly offset: number, readonly length: number) {
    this.fd = file.fd;
  }

  read(target: Buffer, at: number, position: number, length: number): void {
    if (!this.open) throw new Error('the file is closed');
    if (readFully(this.fd, target, at, length, this.offset + position) < length) throw new Error('the file shrank while it was being sent');
  }

  close(): void {
    if (this.open) this.file.release();
    this.open = false;
  }
}

/** Returns fewer bytes than `length` only at the end of the file. */
export function readFully(fd: number, target: Buffer, at: number, length: number, position: number): number {
  let done = 0;
  for (let count = 1; done < length && count > 0; done += count) count = readSync(fd, target, at + done, length - done, position + done);
  return done;
}
