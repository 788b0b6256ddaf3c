// Buffers that are used again. One that lives as long as an upload reaches V8's old generation, and replacing such
// buffers all the time would set off one full collection after another.
import { Timer } from './timer.js';

export const BLOCK = 64 * 1024;
const MAX_SPARE = 256;
/** The spare blocks are let go once none has been returned for this many milliseconds. */
const KEPT_FOR = 2000;

let spare: Buffer[] = [];
const timer = new Timer({ onTimeout: () => void (spare = []) });

/** A buffer of BLOCK bytes, whose contents are left from its last use. */
export function takeBlock(): Buffer {
  return spare.pop() ?? Buffer.allocUnsafeSlow(BLOCK);
}

/** Nothing may refer to the block afterwards. */
export function returnBlock(block: Buffer): void {
  if (spare.length < MAX_SPARE) spare.push(block);
  timer.set(KEPT_FOR);
}
