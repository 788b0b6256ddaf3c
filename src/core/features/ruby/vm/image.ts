// What a VM's memory holds when it starts, as pieces of an open file. They are read straight into the memory, so no
// other copy of them is ever held.
import { readSync } from 'node:fs';
import type { WasmMemory } from './wasm.js';

export interface Image {
  /** It stays open, since a VM may be replaced when the worker can no longer open the file. */
  fd: number;
  /** The size of the memory, in bytes; 0 leaves it as the module asks. */
  size: number;
  /** Three numbers for each piece: its address in memory, its position in the file, and its length. */
  pieces: number[];
  /** True for a snapshot, in which Ruby has started and our library is loaded. */
  isStarted: boolean;
}

const WASM_PAGE = 65_536;
/** The system's page. One that is never written costs no memory. */
const PAGE = 4096;

export function restore(memory: WasmMemory, { fd, size, pieces }: Image): void {
  memory.grow(Math.max(0, size - memory.buffer.byteLength) / WASM_PAGE);
  const bytes = Buffer.from(memory.buffer);
  for (let i = 0; i < pieces.length; i += 3) {
    const [address, position, length] = pieces.slice(i, i + 3);
    if (readSync(fd, bytes, address, length, position) !== length) throw new Error('its file has been cut short');
  }
}

/** Gives the address and length of each run of pages that are not all zeros. */
export function findUsedRuns(bytes: Buffer): [address: number, length: number][] {
  const zeros = Buffer.alloc(PAGE);
  const runs: [number, number][] = [];
  for (let address = 0; address < bytes.length; address += PAGE) {
    if (zeros.compare(bytes, address, address + PAGE) === 0) continue;
    const last = runs.at(-1);
    if (last !== undefined && last[0] + last[1] === address) last[1] += PAGE;
    else runs.push([address, PAGE]);
  }
  return runs;
}
