// Holds the bytes of a stream that came before their turn. They are copied into pages by their offset, so that repeats
// and overlaps cost nothing, and the memory is bounded by the flow control window.
import { Ranges } from '../ranges.js';
import { small } from '../small.js';
import { copyBytes } from '../wire/varint.js';
import { Account, type Block, SMALL_BLOCK as PAGE } from './memory.js';

/** The most gaps that the streams of one connection may have together. */
const MAX_GAPS = 1024;

/** What the streams of one connection hold for reassembly. */
export class ReassemblyAccount extends Account {
  gaps = 0;
}

export interface OrderedReader {
  /** The offset of the first byte that it has not had. */
  readonly delivered: number;
  /** Takes the next bytes, and advances `delivered`. */
  deliver(buffer: Buffer, start: number, end: number): void;
}

export class Reassembly {
  private readonly ranges = new Ranges();
  private readonly pages = new Map<number, Block>();
  /** No page below this is held. */
  private firstPage = Infinity;

  constructor(private readonly account: ReassemblyAccount) {}

  /**
   * Returns false if there is no room. The packet must then not be acknowledged, so that the peer sends the bytes
   * again. An honest peer on a bad link only loses time that way.
   */
  store(offset: number, buffer: Buffer, start: number, end: number): boolean {
    const { ranges, account, pages } = this;
    if (start === end) return true;
    const after = offset + end - start;
    if (account.ration <= 0 || (account.gaps >= MAX_GAPS && !ranges.touches(offset, after))) return false;
    account.gaps -= ranges.count;
    ranges.add(offset, after);
    account.gaps += ranges.count;
    this.firstPage = Math.min(this.firstPage, Math.floor(offset / PAGE));
    while (start < end) {
      const index = Math.floor(offset / PAGE);
      let page = pages.get(index);
      if (page === undefined) pages.set(index, (page = account.take(PAGE)));
      const within = small(offset % PAGE);
      const length = Math.min(end - start, PAGE - within);
      copyBytes(buffer, start, start + length, page.buffer, within);
      start += length;
      offset += length;
    }
    return true;
  }

  /** Delivers what has become next in order. Returns whether anything is still held. The reader may call `clear`. */
  drain(reader: OrderedReader): boolean {
    const { ranges, pages, account } = this;
    while (ranges.count > 0 && ranges.bounds[0] <= reader.delivered) {
      const offset = reader.delivered;
      const [index, within] = [Math.floor(offset / PAGE), small(offset % PAGE)];
      const length = small(Math.min(ranges.bounds[1] - offset, PAGE - within));
      if (length > 0) {
        const page = pages.get(index) as Block;
        // It is out of the map meanwhile, so that `clear` cannot give it to another user while it is being read.
        pages.delete(index);
        reader.deliver(page.buffer, within, within + length);
        if (ranges.count > 0) pages.set(index, page);
        else account.give(page);
      } else {
        ranges.shift();
        account.gaps--;
      }
    }
    if (ranges.count === 0) this.clear();
    else this.freeBelow(Math.floor(reader.delivered / PAGE));
    return ranges.count > 0;
  }

  clear(): void {
    this.account.gaps -= this.ranges.count;
    this.ranges.bounds.length = 0;
    for (const page of this.pages.values()) this.account.give(page);
    this.pages.clear();
  }

  private freeBelow(index: number): void {
    for (; this.firstPage < index; this.firstPage++) {
      const page = this.pages.get(this.firstPage);
      if (page === undefined) continue;
      this.pages.delete(this.firstPage);
      this.account.give(page);
    }
  }
}
