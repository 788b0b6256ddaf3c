// One coding at one level, over Node's zlib.
import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import type { Coding } from '../../http/content-codings.js';

interface Codec {
  /** `size` is -1 if it is not known. With `flushing`, each write comes out whole. */
  options(level: number, size: number, flushing: boolean): object;
  now(input: Buffer, options: object): Buffer;
  later(input: Buffer, options: object, done: (error: Error | null, output: Buffer) => void): void;
  stream(options: object): Transform;
}

/** Node has zstd from 22.15. */
const zstd = zlib as unknown as {
  zstdCompressSync: Codec['now'];
  zstdCompress: Codec['later'];
  createZstdCompress: Codec['stream'];
};
const constants: Record<string, number> = zlib.constants as never;

/** A stream keeps its window for as long as its client stays, so the window is small: 256 KiB. */
const STREAM_WINDOW_BITS = 18;
/** Browsers refuse a zstd window past 8 MiB (RFC 9659). */
const WHOLE_WINDOW_BITS = 22;
/** Up to this size and level, compressing takes about as long as a trip to another thread. */
const MAX_QUICK_SIZE = 16 * 1024;
const MAX_QUICK_LEVEL = 9;
/** The lowest levels are several times faster, so they get further in that time. */
const MAX_QUICKEST_SIZE = 64 * 1024;
const MAX_QUICKEST_LEVEL = 3;

const windowBits = (size: number): number =>
  size === -1 ? STREAM_WINDOW_BITS : Math.min(WHOLE_WINDOW_BITS, Math.max(10, 32 - Math.clz32(size + 16)));

const CODECS: Record<Coding, Codec> = {
  gzip: {
    options: (level, _, flushing) => ({ level, flush: flushing ? constants.Z_SYNC_FLUSH : constants.Z_NO_FLUSH }),
    now: zlib.gzipSync,
    later: zlib.gzip,
    stream: zlib.createGzip,
  },
  br: {
    options: (level, size, flushing) => ({
      params: { [constants.BROTLI_PARAM_QUALITY]: level, [constants.BROTLI_PARAM_LGWIN]: windowBits(size) },
      flush: flushing ? constants.BROTLI_OPERATION_FLUSH : constants.BROTLI_OPERATION_PROCESS,
    }),
    now: zlib.brotliCompressSync,
    later: zlib.brotliCompress,
    stream: zlib.createBrotliCompress,
  },
  zstd: {
    options: (level, size, flushing) => ({
      params: { [constants.ZSTD_c_compressionLevel]: level, [constants.ZSTD_c_windowLog]: windowBits(size) },
      flush: flushing ? constants.ZSTD_e_flush : constants.ZSTD_e_continue,
    }),
    now: zstd.zstdCompressSync,
    later: zstd.zstdCompress,
    stream: zstd.createZstdCompress,
  },
};

export class Encoder {
  /** Equal for encoders that give equal output. */
  readonly id: string;
  private readonly codec: Codec;

  constructor(
    readonly coding: Coding,
    private readonly level: number,
  ) {
    this.id = `${coding} ${level}`;
    this.codec = CODECS[coding];
  }

  /** Whether `compressNow` is cheap enough for the event loop. */
  isQuick(size: number): boolean {
    if (this.level <= MAX_QUICKEST_LEVEL) return size <= MAX_QUICKEST_SIZE;
    return size <= MAX_QUICK_SIZE && this.level <= MAX_QUICK_LEVEL;
  }

  compressNow(input: Buffer): Buffer {
    return this.codec.now(input, this.codec.options(this.level, input.length, false));
  }

  compressLater(input: Buffer, done: (error: Error | null, output: Buffer) => void): void {
    this.codec.later(input, this.codec.options(this.level, input.length, false), done);
  }

  createStream(flushing: boolean): Transform {
    return this.codec.stream(this.codec.options(this.level, -1, flushing));
  }
}
