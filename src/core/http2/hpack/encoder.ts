// HPACK encoding (RFC 7541), straight into the caller's buffer. Each method returns the offset after what it wrote.
import { ENTRY_OVERHEAD } from '../../multiplex/field-block.js';
import { type FieldEncoder, isSecret, writeInteger, writeString } from '../../multiplex/literal-writer.js';
import { writeDecimal } from '../../system/octets.js';
import { DEFAULT_TABLE_SIZE, STATIC_TABLE } from './static-table.js';

interface Entry {
  name: string;
  value: string;
  /** How many entries were inserted before it. */
  serial: number;
  /** The next older entry with the same value, under another name. */
  older: Entry | undefined;
}

const [INDEXED, LITERAL_INDEXED, LITERAL, LITERAL_NEVER, RESIZE] = [0x80, 0x40, 0x00, 0x10, 0x20];
const NAME_INDEX = new Map<string, number>(STATIC_TABLE.map(([name], index) => [name, index + 1] as const).reverse());
const STATUS_INDEX = new Map<number, number>([
  [200, 8],
  [204, 9],
  [206, 10],
  [304, 11],
  [400, 12],
  [404, 13],
  [500, 14],
]);
const REMEMBERED = 16;

export class HpackEncoder implements FieldEncoder {
  /** Oldest first. */
  readonly table: Entry[] = [];
  /** The newest entry with each value. */
  private readonly byValue = new Map<string, Entry>();
  private readonly lastBlock = new Array<Entry | undefined>(REMEMBERED).fill(undefined);
  private position = 0;
  private inserted = 0;
  private size = 0;
  private capacity = DEFAULT_TABLE_SIZE;
  /** The smallest capacity since the last block, or -1 if it has not changed (RFC 7541 section 4.2). */
  private smallest = -1;

  /** Follows the peer's SETTINGS_HEADER_TABLE_SIZE. */
  setLimit(limit: number): void {
    const capacity = Math.min(limit, DEFAULT_TABLE_SIZE);
    if (capacity === this.capacity) return;
    this.smallest = this.smallest === -1 ? capacity : Math.min(this.smallest, capacity);
    this.capacity = capacity;
    this.evict();
  }

  /** Starts a block. */
  begin(out: Buffer, offset: number): number {
    this.position = 0;
    if (this.smallest === -1) return offset;
    const at = this.smallest < this.capacity ? writeInteger(out, offset, RESIZE, 0x1f, this.smallest) : offset;
    this.smallest = -1;
    return writeInteger(out, at, RESIZE, 0x1f, this.capacity);
  }

  status(out: Buffer, offset: number, status: number): number {
    const index = status === 200 ? 8 : STATUS_INDEX.get(status);
    return index === undefined
      ? this.field(out, offset, ':status', String(status))
      : writeInteger(out, offset, INDEXED, 0x7f, index);
  }

  contentLength(out: Buffer, offset: number, length: number): number {
    const at = writeInteger(out, offset, LITERAL, 0x0f, 28);
    const end = writeDecimal(out, at + 1, length);
    out[at] = end - at - 1;
    return end;
  }

  /** `name` is lower-case. */
  field(out: Buffer, offset: number, name: string, value: string): number {
    // These differ from one message to the next, so they would only push useful entries out.
    if (name === 'content-length') return writeLiteral(out, offset, LITERAL, 28, name, value);
    if (name === 'etag') return writeLiteral(out, offset, LITERAL, 34, name, value);
    // A block mostly repeats the one before it, so the entry that stood here last time is tried first.
    const position = this.position++ % REMEMBERED;
    let entry = this.lastBlock[position];
    if (entry === undefined || entry.value !== value || entry.name !== name || this.isEvicted(entry))
      this.lastBlock[position] = entry = this.find(name, value);
    if (entry !== undefined) {
      return writeInteger(out, offset, INDEXED, 0x7f, STATIC_TABLE.length + this.inserted - entry.serial);
    }
    const index = NAME_INDEX.get(name) ?? 0;
    if (isSecret(name)) return writeLiteral(out, offset, LITERAL_NEVER, index, name, value);
    const size = name.length + value.length + ENTRY_OVERHEAD;
    if (size > this.capacity / 2 || name === 'content-range' || name === ':path')
      return writeLiteral(out, offset, LITERAL, index, name, value);
    const added = { name, value, serial: this.inserted++, older: this.byValue.get(value) };
    this.table.push(added);
    this.byValue.set(value, added);
    this.size += size;
    this.evict();
    return writeLiteral(out, offset, LITERAL_INDEXED, index, name, value);
  }

  private find(name: string, value: string): Entry | undefined {
    let entry = this.byValue.get(value);
    while (entry !== undefined && entry.name !== name) entry = entry.older;
    return entry === undefined || this.isEvicted(entry) ? undefined : entry;
  }

  private isEvicted(entry: Entry): boolean {
    return entry.serial < this.inserted - this.table.length;
  }

  private evict(): void {
    while (this.size > this.capacity) {
      const entry = this.table.shift() as Entry;
      this.size -= entry.name.length + entry.value.length + ENTRY_OVERHEAD;
      // Otherwise a value that stays in use would keep every evicted entry alive.
      entry.older = undefined;
      if (this.byValue.get(entry.value) === entry) this.byValue.delete(entry.value);
    }
  }
}

function writeLiteral(out: Buffer, offset: number, kind: number, index: number, name: string, value: string): number {
  const at = writeInteger(out, offset, kind, kind === LITERAL_INDEXED ? 0x3f : 0x0f, index);
  return writeString(out, index === 0 ? writeString(out, at, 0, 0x7f, name) : at, 0, 0x7f, value);
}
