// The memory for bytes that await an acknowledgement or a missing packet. It comes in blocks of three sizes, which are
// used again, and each connection has an account of what it holds. An idle connection holds none.

export const SMALL_BLOCK = 4096;
const SIZES = [SMALL_BLOCK, 32 * 1024, 128 * 1024];
/** The bytes of spare blocks that are kept, of each size. */
const SPARE_BYTES = [2, 2, 16].map((mebibytes) => mebibytes * 1024 * 1024);
/** Once the connections of a process hold this much together, each account is held to an equal share of a reserve. */
const PLENTY = 48 * 1024 * 1024;
const RESERVE = 16 * 1024 * 1024;
const LEAST_SHARE = 64 * 1024;

const spares: Block[][] = SIZES.map(() => []);
let heldByAll = 0;
/** How many accounts hold anything. */
let holders = 0;

export class Block {
  /** The pieces that lie in it. */
  users = 0;

  constructor(readonly buffer: Buffer) {}
}

export class Account {
  held = 0;
  private closed = false;

  /** How much more it should take for now. There is a limit only while the process as a whole holds too much. */
  get ration(): number {
    return heldByAll < PLENTY ? PLENTY : Math.max(LEAST_SHARE, Math.floor(RESERVE / holders)) - this.held;
  }

  /** Returns the smallest block that has `size` bytes, or else the largest. */
  take(size: number): Block {
    const kind = kindOf(size);
    this.count(SIZES[kind]);
    return spares[kind].pop() ?? new Block(Buffer.allocUnsafeSlow(SIZES[kind]));
  }

  give(block: Block): void {
    if (this.closed) return;
    const size = block.buffer.length;
    this.count(-size);
    const kind = kindOf(size);
    if (spares[kind].length * size < SPARE_BYTES[kind]) spares[kind].push(block);
  }

  /** Leaves the blocks that it still holds to the garbage collector. */
  close(): void {
    this.count(-this.held);
    this.closed = true;
  }

  private count(change: number): void {
    if (this.held > 0) holders--;
    this.held += change;
    heldByAll += change;
    if (this.held > 0) holders++;
  }
}

function kindOf(size: number): number {
  return size <= SIZES[0] ? 0 : size <= SIZES[1] ? 1 : 2;
}
