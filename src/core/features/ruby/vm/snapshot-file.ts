// The format of a stored snapshot: a line that names the format, a line of JSON that describes the memory, the pages
// that are in use, and a CRC-32 of all that. The first line has room for a later version to say what it is.
import { fstatSync, readSync, writeFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { type Image, findUsedRuns } from './image.js';

interface Contents {
  /** A digest of all that the snapshot was made from. */
  key: string;
  size: number;
  runs: [address: number, length: number][];
}

export const FORMAT = 'h2o-ts ruby snapshot 1\n';
/** The two lines must fit in the first one of these. */
const CHUNK = 256 * 1024;
const CRC_BYTES = 4;

/** It does not wait for the disk. A file that a power cut has damaged fails its check, and is made again. */
export function writeSnapshot(fd: number, key: string, memory: Buffer): void {
  const contents: Contents = { key, size: memory.length, runs: findUsedRuns(memory) };
  const head = Buffer.from(`${FORMAT}${JSON.stringify(contents)}\n`);
  let sum = 0;
  for (const bytes of [head, ...contents.runs.map(([address, length]) => memory.subarray(address, address + length))]) {
    writeFileSync(fd, bytes);
    sum = crc32(bytes, sum);
  }
  writeFileSync(fd, new Uint32Array([sum]));
}

/** Null if the file is damaged, or is of another format or key. */
export function readSnapshot(fd: number, key: string): Image | null {
  const chunk = Buffer.alloc(CHUNK);
  if (!isWhole(fd, chunk)) return null;
  const head = chunk.toString('latin1', 0, readSync(fd, chunk, 0, CHUNK, 0));
  const end = head.indexOf('\n', FORMAT.length);
  if (!head.startsWith(FORMAT) || end === -1) return null;
  const contents = JSON.parse(head.slice(FORMAT.length, end)) as Contents;
  if (contents.key !== key) return null;
  const pieces: number[] = [];
  let position = end + 1;
  for (const [address, length] of contents.runs) {
    pieces.push(address, position, length);
    position += length;
  }
  return { fd, size: contents.size, pieces, isStarted: true };
}

function isWhole(fd: number, chunk: Buffer): boolean {
  const end = fstatSync(fd).size - CRC_BYTES;
  let sum = 0;
  for (let at = 0; at < end; at += CHUNK)
    sum = crc32(chunk.subarray(0, readSync(fd, chunk, 0, Math.min(CHUNK, end - at), at)), sum);
  return end > 0 && readSync(fd, chunk, 0, CRC_BYTES, end) === CRC_BYTES && chunk.readUInt32LE() === sum;
}
