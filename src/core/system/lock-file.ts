import { getSystemErrorName } from 'node:util';
import { EAGAIN, linux } from './linux.js';

const LOCK_NB = 4;

/** Tries `flock` once, without waiting. False if another holds the lock, and null where the call cannot be made. */
export function lockFile(fd: number, operation: number): boolean | null {
  if (linux === null) return null;
  if (linux.flock(fd, operation | LOCK_NB) === 0) return true;
  if (linux.errno() === EAGAIN) return false;
  throw new Error(getSystemErrorName(-linux.errno()));
}
