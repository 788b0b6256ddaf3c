// WASI preview 1 over node:fs. `node:wasi` is experimental, and leaves its descriptors open when a thread is
// terminated. This is no sandbox: a handler may reach what the server's user may, as in H2O.
import { randomFillSync } from 'node:crypto';
import * as fs from 'node:fs';
import type { WasmMemory } from './wasm.js';

export interface WasiOptions {
  env: Record<string, string | undefined>;
  /** The directories that paths may start from; see `listMounts`. */
  mounts: string[];
  /** `stack` is an address in the caller's stack. */
  seekDevice(offset: number, whence: number, stack: number): number;
  writeError(text: Buffer): void;
}

interface Descriptor {
  /** As octets. */
  path: string;
  /** -1 for a directory that is only a starting point for paths, and for our devices. */
  fd: number;
  type: number;
  /** Null if it cannot seek. */
  position: number | null;
  flags: number;
  writable: boolean;
  entries?: string[];
}

/** 64-bit arguments arrive as bigints. */
type SystemCall = (...values: never[]) => number;

export interface Wasi {
  calls: Record<string, SystemCall | undefined>;
  /**
   * The process's descriptor for the file that Ruby has called fstat on since this was last called, or -1. Ruby's own
   * numbers cannot say which file it means, since the file system inside the interpreter renumbers them.
   */
  takeExamined(): number;
}

const DEVICE = '/dev/h2o';
const [CHARACTER_DEVICE, DIRECTORY, REGULAR_FILE, SYMBOLIC_LINK] = [2, 3, 4, 7];
const [RIGHT_READ, RIGHT_WRITE, EVERY_RIGHT] = [1n << 1n, 1n << 6n, (1n << 29n) - 1n];
const APPEND = 1;
const ERRNO: Record<string, number> = {
  EACCES: 2,
  EAGAIN: 6,
  EBADF: 8,
  EBUSY: 10,
  EDQUOT: 19,
  EEXIST: 20,
  EFBIG: 22,
  EINVAL: 28,
  EIO: 29,
  EISDIR: 31,
  ELOOP: 32,
  EMFILE: 33,
  ENAMETOOLONG: 37,
  ENFILE: 41,
  ENOENT: 44,
  ENOSPC: 51,
  ENOTDIR: 54,
  ENOTEMPTY: 55,
  ENOTSUP: 58,
  ENXIO: 60,
  EPERM: 63,
  EPIPE: 64,
  EROFS: 69,
  ESPIPE: 70,
  EXDEV: 75,
};

/** The instance's memory, whose buffer is replaced each time that it grows. */
export class Memory {
  private memory: Pick<WasmMemory, 'buffer'> = { buffer: new ArrayBuffer(0) };
  private view = Buffer.alloc(0);

  attach(memory: WasmMemory): void {
    this.memory = memory;
  }

  bytes(): Buffer {
    if (this.view.length === 0) this.view = Buffer.from(this.memory.buffer);
    return this.view;
  }
}

export function createWasi(memory: Memory, { env, mounts, seekDevice, writeError }: WasiOptions): Wasi {
  const variables = Object.entries(env).map(([name, value]) => Buffer.from(`${name}=${value}\0`));
  const standard = [-1, 1, -1].map((fd) => ({
    path: '',
    fd,
    type: CHARACTER_DEVICE,
    position: null,
    flags: 0,
    writable: true,
  }));
  const roots = mounts.map((path) => ({
    path,
    fd: -1,
    type: DIRECTORY,
    position: null,
    flags: 0,
    writable: false,
  }));
  const table: (Descriptor | undefined)[] = [...standard, ...roots];
  let device = -1;
  let examined = -1;

  const put32 = (at: number, value: number): void => void memory.bytes().writeUInt32LE(value, at);
  const put64 = (at: number, value: number | bigint): void =>
    void memory.bytes().writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), at);
  const slice = (at: number, length: number): Buffer => memory.bytes().subarray(at, at + length);
  const get = (fd: number): Descriptor => table[fd] ?? fail('EBADF');
  const pathOf = (fd: number, at: number, length: number): Buffer =>
    Buffer.concat([Buffer.from(get(fd).path.replace(/\/?$/, '/'), 'latin1'), slice(at, length)]);
  const vectors = (at: number, count: number): Buffer[] =>
    Array.from({ length: count }, (_, i) =>
      slice(memory.bytes().readUInt32LE(at + 8 * i), memory.bytes().readUInt32LE(at + 8 * i + 4)),
    );

  function putStat(at: number, stat: fs.BigIntStats): void {
    [stat.dev, stat.ino, typeOf(stat), stat.nlink, stat.size, stat.atimeNs, stat.mtimeNs, stat.ctimeNs].forEach(
      (value, i) => put64(at + 8 * i, value),
    );
  }

  function advance(file: Descriptor, count: number, out: number): void {
    if (file.position !== null)
      file.position = file.flags & APPEND && file.writable ? fs.fstatSync(file.fd).size : file.position + count;
    put32(out, count);
  }

  function seek(fd: number, offset: bigint, whence: number, out: number): void {
    const file = get(fd);
    const position =
      Number(offset) + (whence === 0 ? 0 : whence === 1 ? (file.position ?? 0) : fs.fstatSync(file.fd).size);
    if (file.position === null || position < 0) fail(file.position === null ? 'ESPIPE' : 'EINVAL');
    put64(out, (file.position = position));
  }

  function open(path: Buffer, follow: number, how: number, rights: bigint, flags: number): Descriptor {
    const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_DIRECTORY, O_EXCL, O_TRUNC, O_APPEND, O_NOFOLLOW } = fs.constants;
    const writable = (rights & RIGHT_WRITE) !== 0n;
    const access = !writable ? O_RDONLY : rights & RIGHT_READ ? O_RDWR : O_WRONLY;
    const creation = [O_CREAT, O_DIRECTORY, O_EXCL, O_TRUNC].reduce(
      (all, flag, bit) => (how & (1 << bit) ? all | flag : all),
      0,
    );
    // WASI carries no mode, so a file that was meant to be private must not become public.
    const fd = fs.openSync(
      path,
      access | creation | (flags & APPEND ? O_APPEND : 0) | (follow & 1 ? 0 : O_NOFOLLOW),
      0o600,
    );
    const type = typeOf(fs.fstatSync(fd));
    return { path: path.toString('latin1'), fd, type, position: type === REGULAR_FILE ? 0 : null, flags, writable };
  }

  function readDirectory(fd: number, at: number, length: number, cookie: bigint, out: number): void {
    const directory = get(fd);
    if (cookie === 0n || directory.entries === undefined)
      directory.entries = ['.', '..', ...fs.readdirSync(Buffer.from(directory.path, 'latin1'), 'latin1')];
    let used = 0;
    for (let i = Number(cookie); i < directory.entries.length && used < length; i++) {
      const name = directory.entries[i];
      const entry = Buffer.alloc(24 + name.length);
      entry.writeUInt32LE(i + 1, 0);
      entry.writeUInt32LE(i + 1, 8);
      entry.writeUInt32LE(entry.write(name, 24, 'latin1'), 16);
      used += entry.copy(slice(at + used, length - used));
    }
    put32(out, used);
  }

  /** Files are always ready, so only a poll of nothing but a clock waits. */
  function poll(input: number, output: number, count: number, out: number): void {
    const all = Array.from({ length: count }, (_, i) => slice(input + 48 * i, 48));
    const files = all.filter((subscription) => subscription[8] !== 0);
    if (files.length === 0)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(all[0].readBigUInt64LE(24)) / 1e6);
    const ready = files.length === 0 ? all : files;
    ready.forEach((subscription, i) => {
      const event = slice(output + 32 * i, 32).fill(0);
      subscription.copy(event, 0, 0, 8);
      event[10] = subscription[8];
    });
    put32(out, ready.length);
  }

  const calls: Record<string, (...values: never[]) => void> = {
    environ_sizes_get(count: number, size: number) {
      put32(count, variables.length);
      put32(size, Buffer.concat(variables).length);
    },
    environ_get(pointers: number, at: number) {
      variables.forEach((variable, i) => {
        put32(pointers + 4 * i, at);
        at += variable.copy(memory.bytes(), at);
      });
    },
    clock_res_get: (_clock: number, out: number) => put64(out, 1000),
    clock_time_get: (clock: number, _precision: bigint, out: number) =>
      put64(out, clock === 0 ? BigInt(Date.now()) * 1_000_000n : process.hrtime.bigint()),
    random_get: (at: number, length: number) => void randomFillSync(slice(at, length)),
    poll_oneoff: poll,
    proc_exit(status: number) {
      throw new Error(`Ruby exited with status ${status}`);
    },
    fd_prestat_get(fd: number, out: number) {
      put32(out, 0);
      put32(out + 4, (roots[fd - 3] ?? fail('EBADF')).path.length);
    },
    fd_prestat_dir_name: (fd: number, at: number, length: number) =>
      void slice(at, length).write(get(fd).path, 'latin1'),
    fd_fdstat_get(fd: number, out: number) {
      const { type, flags, writable } = get(fd);
      put64(out, type | (flags << 16));
      put64(out + 8, writable ? EVERY_RIGHT : EVERY_RIGHT & ~RIGHT_WRITE);
      put64(out + 16, EVERY_RIGHT);
    },
    fd_fdstat_set_flags: (fd: number, flags: number) =>
      (flags ^ get(fd).flags) & APPEND ? fail('ENOTSUP') : undefined,
    fd_filestat_get(fd: number, out: number) {
      examined = get(fd).fd;
      if (examined === -1) slice(out, 64).fill(0)[16] = get(fd).type;
      else putStat(out, fs.fstatSync(get(fd).fd, { bigint: true }));
    },
    fd_filestat_set_size: (fd: number, size: bigint) => fs.ftruncateSync(get(fd).fd, Number(size)),
    fd_read: (fd: number, at: number, count: number, out: number) =>
      get(fd).fd === -1 ? put32(out, 0) : readFile(get(fd), vectors(at, count), out),
    fd_pread: (fd: number, at: number, count: number, offset: bigint, out: number) =>
      put32(out, fs.readvSync(get(fd).fd, vectors(at, count), Number(offset))),
    fd_write(fd: number, at: number, count: number, out: number) {
      const file = get(fd);
      const data = Buffer.concat(vectors(at, count));
      if (fd === 2) writeError(data);
      advance(
        file,
        fd === 2
          ? data.length
          : fs.writeSync(file.fd, data, 0, data.length, file.flags & APPEND ? null : file.position),
        out,
      );
    },
    fd_pwrite: (fd: number, at: number, count: number, offset: bigint, out: number) =>
      put32(out, fs.writevSync(get(fd).fd, vectors(at, count), Number(offset))),
    fd_seek: seek,
    fd_tell: (fd: number, out: number) => seek(fd, 0n, 1, out),
    fd_sync: (fd: number) => fs.fsyncSync(get(fd).fd),
    fd_datasync: (fd: number) => fs.fdatasyncSync(get(fd).fd),
    fd_advise: (fd: number) => void get(fd),
    fd_renumber: () => fail('ENOTSUP'),
    fd_readdir: readDirectory,
    fd_close(fd: number) {
      if (get(fd).fd > 2) fs.closeSync(get(fd).fd);
      table[fd] = undefined;
    },
    path_open(
      fd: number,
      follow: number,
      at: number,
      length: number,
      how: number,
      rights: bigint,
      _inherited: bigint,
      flags: number,
      out: number,
    ) {
      const path = pathOf(fd, at, length);
      const free = table.indexOf(undefined, 3);
      const number = free === -1 ? table.length : free;
      if (device === -1 && path.toString() === DEVICE) table[(device = number)] = { ...standard[0] };
      else table[number] = open(path, follow, how, rights, flags);
      put32(out, number);
    },
    path_filestat_get: (fd: number, follow: number, at: number, length: number, out: number) =>
      putStat(out, (follow & 1 ? fs.statSync : fs.lstatSync)(pathOf(fd, at, length), { bigint: true })),
    path_filestat_set_times(
      fd: number,
      _follow: number,
      at: number,
      length: number,
      accessed: bigint,
      modified: bigint,
      flags: number,
    ) {
      const time = (given: bigint, isGiven: number): number => (isGiven ? Number(given) / 1e9 : Date.now() / 1000);
      fs.utimesSync(pathOf(fd, at, length), time(accessed, flags & 1), time(modified, flags & 4));
    },
    path_readlink: (fd: number, at: number, length: number, to: number, room: number, out: number) =>
      put32(out, fs.readlinkSync(pathOf(fd, at, length), 'buffer').copy(slice(to, room))),
    path_create_directory: (fd: number, at: number, length: number) => fs.mkdirSync(pathOf(fd, at, length), 0o700),
    path_remove_directory: (fd: number, at: number, length: number) => fs.rmdirSync(pathOf(fd, at, length)),
    path_unlink_file: (fd: number, at: number, length: number) => fs.unlinkSync(pathOf(fd, at, length)),
    path_rename: (fd: number, at: number, length: number, toFd: number, to: number, toLength: number) =>
      fs.renameSync(pathOf(fd, at, length), pathOf(toFd, to, toLength)),
    path_link: (fd: number, _follow: number, at: number, length: number, toFd: number, to: number, toLength: number) =>
      fs.linkSync(pathOf(fd, at, length), pathOf(toFd, to, toLength)),
    path_symlink: (at: number, length: number, fd: number, to: number, toLength: number) =>
      fs.symlinkSync(slice(at, length), pathOf(fd, to, toLength)),
  };

  function readFile(file: Descriptor, targets: Buffer[], out: number): void {
    const count = fs.readvSync(file.fd, targets, file.position ?? undefined);
    if (file.position !== null) file.position += count;
    put32(out, count);
  }

  const guarded = Object.fromEntries(Object.entries(calls).map(([name, call]) => [name, guard(call)]));
  function seekAnything(fd: number, offset: bigint, whence: number, out: number): number {
    if (fd !== device) return guarded.fd_seek(fd, offset, whence, out);
    put32(out >>> 0, seekDevice(Number(offset), whence, out >>> 0));
    put32((out >>> 0) + 4, 0);
    return 0;
  }

  function takeExamined(): number {
    const fd = examined;
    examined = -1;
    return fd;
  }

  return { calls: { ...guarded, fd_seek: seekAnything }, takeExamined };
}

/** Turns a system error into its number. Addresses past 2 GiB arrive negative. */
function guard(call: (...values: never[]) => void): (...values: (number | bigint)[]) => number {
  return (...values) => {
    try {
      call(...(values.map((value) => (typeof value === 'number' ? value >>> 0 : value)) as never[]));
      return 0;
    } catch (error) {
      const { code } = error as { code?: string };
      if (code === undefined) throw error;
      return ERRNO[code] ?? ERRNO.EIO;
    }
  };
}

function fail(code: string): never {
  throw Object.assign(new Error(code), { code });
}

function typeOf(stat: fs.Stats | fs.BigIntStats): number {
  return stat.isFile()
    ? REGULAR_FILE
    : stat.isDirectory()
      ? DIRECTORY
      : stat.isSymbolicLink()
        ? SYMBOLIC_LINK
        : CHARACTER_DEVICE;
}

/**
 * Ruby's own library is mounted over /usr. The longest match wins, so each folder beside its path gets a mount of its
 * own.
 */
export function listMounts(): string[] {
  const beside = [
    ['/usr', 'local'],
    ['/usr/local', 'lib'],
    ['/usr/local/lib', 'ruby'],
  ].flatMap(([parent, own]) => {
    try {
      return fs
        .readdirSync(parent, 'latin1')
        .filter((name) => name !== own)
        .map((name) => `${parent}/${name}`);
    } catch {
      return [];
    }
  });
  return ['/', ...beside];
}
