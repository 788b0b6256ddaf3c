// HPACK decoding (RFC 7541).
import { MAX_HEAD_SIZE } from '../../http/limits.js';
import { type DecodedField, type FieldBlock, makeField } from '../../multiplex/field-block.js';
import { LiteralReader } from '../../multiplex/literal-reader.js';
import { COMPRESSION_ERROR, Http2Error } from '../errors.js';
import { DEFAULT_TABLE_SIZE, STATIC_TABLE } from './static-table.js';

const STATIC: DecodedField[] = STATIC_TABLE.map(([name, value = '']) => makeField(name, value, 0));
const reader = new LiteralReader(refuse);
const block: FieldBlock = { items: [], length: 0, size: 0, malformed: false, oversized: false };

export class HpackDecoder {
  /** Oldest first. */
  readonly table: DecodedField[] = [];
  private size = 0;
  private capacity: number;

  /** `limit` is the table size that we announced. */
  constructor(private readonly limit: number = DEFAULT_TABLE_SIZE) {
    this.capacity = limit;
  }

  /** The block may be at most MAX_HEAD_SIZE long. Throws a connection error if it is not HPACK. */
  decode(buffer: Buffer, start: number, end: number): FieldBlock {
    const { items } = block;
    let total = 0;
    let length = 0;
    let faults = 0;
    for (let at = start; at < end;) {
      const first = buffer[at];
      let entry: DecodedField;
      if (first >= 0x80 && first < 0xff) {
        entry = this.lookUp(first & 0x7f);
        at++;
      } else {
        reader.at = at;
        const field = this.readLongField(buffer, end, total === 0);
        at = reader.at;
        if (field === null) continue;
        entry = field;
      }
      total += entry.size;
      faults |= entry.faults;
      if (total > MAX_HEAD_SIZE) continue;
      items[length++] = entry.name;
      items[length++] = entry.value;
    }
    block.length = length;
    block.size = Math.min(total, MAX_HEAD_SIZE);
    block.malformed = faults !== 0;
    block.oversized = total > MAX_HEAD_SIZE;
    return block;
  }

  /** Reads any field but one that is a single byte of index. It returns null for a table size update. */
  private readLongField(buffer: Buffer, end: number, mayResize: boolean): DecodedField | null {
    const first = buffer[reader.at];
    if (first >= 0x80) return this.lookUp(reader.readInteger(buffer, end, 0x7f));
    if ((first & 0xe0) !== 0x20) return this.readLiteral(buffer, end, first >= 0x40);
    if (!mayResize) refuse('a table size update after a field');
    this.resize(reader.readInteger(buffer, end, 0x1f));
    return null;
  }

  private lookUp(index: number): DecodedField {
    if (index === 0 || index > STATIC.length + this.table.length) refuse('an index outside the table');
    return index <= STATIC.length ? STATIC[index - 1] : this.table[this.table.length + STATIC.length - index];
  }

  private readLiteral(buffer: Buffer, end: number, indexed: boolean): DecodedField {
    const index = reader.readInteger(buffer, end, indexed ? 0x3f : 0x0f);
    const entry =
      index === 0 ? reader.readField(buffer, end, 0x7f) : reader.readValueFor(this.lookUp(index), buffer, end);
    if (indexed) {
      this.table.push(entry);
      this.size += entry.size;
      this.evict();
    }
    return entry;
  }

  private resize(capacity: number): void {
    if (capacity > this.limit) refuse('a table larger than was allowed');
    this.capacity = capacity;
    this.evict();
  }

  private evict(): void {
    while (this.size > this.capacity) this.size -= (this.table.shift() as DecodedField).size;
  }
}

function refuse(what: string): never {
  throw new Http2Error(COMPRESSION_ERROR, `HPACK: ${what}`);
}
