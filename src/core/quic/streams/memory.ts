// The memory for bytes that await an acknowledgement or a missing packet. It comes in blocks of three sizes, which are
// used again, and each connection has an account of what it holds. An idle connection holds none.

export const SMALL_BLOCK = 4096;
const SIZES = [SMALL_BLOCK, 32 * 1024, 128 * 1024];
/** The bytes of spare blocks that are kept, of each size. */
const SPARE_BYTES = 4 * 1024 * 1024;
/** Once the connections of a process hold this much together, each account is held to `SCARCE_SHARE`. */
const PLENTY = 48 * 1024 * 1024;
const SCARCE_SHARE = 64 * 1024;

const spares: Block[][] = SIZES.map(() => []);
let heldByAll = 0;

export class Block {
  /** The pieces that lie in it. */
  users = 0;

  constructor(readonly buffer: Buffer) {}
}

export class Account {
  held = 0;
  private closed = false;

  /** Whether it should take no more for now, because the process as a whole holds too much. */
  get rationed(): boolean {
    return heldByAll >= PLENTY && this.held >= SCARCE_SHARE;
  }

  /** Returns the smallest block that has `size` bytes, or else the largest. */
  take(size: number): Block {
    const kind = kindOf(size);
    this.held += SIZES[kind];
    heldByAll += SIZES[kind];
    return spares[kind].pop() ?? new Block(Buffer.allocUnsafeSlow(SIZES[kind]));
  }

  give(block: Block): void {
    if (this.closed) return;
    const size = block.buffer.length;
    this.held -= size;
    heldByAll -= size;
    const spare = spares[kindOf(size)];
    if (spare.length * size < SPARE_BYTES) spare.push(block);
  }

  /** Leaves the blocks that it still holds to the garbage collector. */
  close(): void {
    heldByAll -= this.held;
    this.held = 0;
    this.closed = true;
  }
}

function kindOf(size: number): number {
  return size <= SIZES[0] ? 0 : size <= SIZES[1] ? 1 : 2;
}
