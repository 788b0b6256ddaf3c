// What the system knows of a file, and WASI does not carry. h2o/files.rb asks for it.
import { type Stats, accessSync, fstatSync, lstatSync, statSync } from 'node:fs';

/** The record's number says which file is meant: the open one, that at a path, or else the link at a path. */
const [OPEN, BY_PATH] = [0, 1];
const WORDS = 9;

/**
 * Answers the DESCRIBE_FILE record at `start` by writing over it. Its first string is the path, and
 * `descriptor` is the open file. A file that cannot be described gets zeros.
 */
export function describeFile(memory: Buffer, start: number, descriptor: number): void {
  const source = memory.readInt32LE(start + 8);
  const path = Buffer.from(memory.subarray(start + 20, start + 20 + memory.readInt32LE(start + 16)));
  memory.fill(0, start, start + 4 * WORDS);
  let stats: Stats;
  try {
    stats = source === OPEN ? fstatSync(descriptor) : source === BY_PATH ? statSync(path) : lstatSync(path);
  } catch {
    return;
  }
  const owned = stats.uid === process.geteuid?.();
  const inGroup = process.getgroups?.().includes(stats.gid) ?? false;
  const access = source === BY_PATH ? accessTo(path) : accessByMode(stats, owned, inGroup);
  [descriptor, stats.mode, stats.uid, stats.gid, stats.blksize, stats.blocks, access, +owned, +inGroup].forEach(
    (word, i) => memory.writeUInt32LE(word >>> 0, start + 4 * i),
  );
}

function accessTo(path: Buffer): number {
  let access = 0;
  for (const bit of [4, 2, 1]) {
    try {
      accessSync(path, bit);
      access |= bit;
    } catch {
      // This kind of access is refused.
    }
  }
  return access;
}

function accessByMode({ mode }: Stats, owned: boolean, inGroup: boolean): number {
  if (process.geteuid?.() === 0) return mode & 0o111 ? 7 : 6;
  return (mode >> (owned ? 6 : inGroup ? 3 : 0)) & 7;
}
