import { closeSync, constants, fstatSync, ftruncateSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { messageOf } from '../errors.js';
import { openOutputFile } from '../log/open-output.js';

export function writePidFile(path: string | null): void {
  if (path === null || isOurs(path)) return;
  try {
    const fd = openOutputFile(path, constants.O_WRONLY);
    try {
      if (fstatSync(fd).isFile()) ftruncateSync(fd);
      writeFileSync(fd, `${process.pid}\n`);
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    throw new Error(`cannot write the pid file: ${messageOf(error)}`, { cause: error });
  }
}

/** Another server may have taken the file over. */
export function removePidFile(path: string | null): void {
  try {
    if (path !== null && isOurs(path)) rmSync(path);
  } catch {
    // We may not remove it, and the next server overwrites it.
  }
}

export function readPidFile(path: string): number {
  const text = readFileSync(path, 'utf8').trim();
  if (!/^[1-9]\d{0,9}$/.test(text)) throw new Error(`${path} holds no process id`);
  return Number(text);
}

function isOurs(path: string): boolean {
  try {
    return readPidFile(path) === process.pid;
  } catch {
    return false;
  }
}
