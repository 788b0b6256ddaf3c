// QPACK encoding (RFC 9204), straight into the caller's buffer. Each method returns the offset after what it wrote.
// A section refers only to entries that the peer has acknowledged, so a lost packet never blocks another stream.
import { ENTRY_OVERHEAD } from '../../multiplex/field-block.js';
import { type FieldEncoder, isSecret, writeInteger, writeString } from '../../multiplex/literal-writer.js';
import { writeDecimal } from '../../system/octets.js';
import { EncoderTable, type Entry } from './encoder-table.js';
import { type InstructionOutput, MAX_INTEGER_SIZE } from './instructions.js';
import { STATIC_TABLE } from './static-table.js';

/** What the static table has for one name: its first index, and the index of each value. */
interface StaticName {
  readonly index: number;
  readonly values: Map<string, number>;
}

/** The field that last stood at one position of a section. A section mostly repeats the one before it. */
interface Slot {
  name: string;
  value: string;
  staticName: StaticName | undefined;
  staticIndex: number;
  entry: Entry | undefined;
}

/** The most that a section takes beyond its fields. */
export const SECTION_OVERHEAD = 2 * MAX_INTEGER_SIZE;

const [STATIC_LINE, DYNAMIC_LINE, STATIC_NAME_LINE, LITERAL_NAME_LINE] = [0xc0, 0x80, 0x50, 0x20];
/** This bit of a STATIC_NAME_LINE keeps a secret out of the tables of intermediaries too. */
const NEVER_INDEXED = 0x20;
const SHORTEST_PREFIX = 2;
const REMEMBERED = 24;
/** A longer name and value are always sent as a literal, and are not remembered. */
const LONGEST_REMEMBERED = 1024;
const NO_REFERENCE = 0x3fffffff;
const STATIC_NAMES = indexStaticTable();
const [STATUS_200, CONTENT_LENGTH] = [25, 4];
const prefix = Buffer.alloc(SECTION_OVERHEAD);

export class QpackEncoder implements FieldEncoder {
  readonly table: EncoderTable;
  private readonly slots: Slot[] = [];
  /** Twice the most entries that the peer's table can have. */
  private countRange = 0;
  // These describe the section that is being encoded. It may refer to the entries below `base`.
  private position = 0;
  private base = 0;
  private lowestIndex = NO_REFERENCE;
  private required = 0;

  /** `limit` is the largest table that we are willing to keep. */
  constructor(
    private readonly limit: number,
    refines: boolean,
    output: InstructionOutput,
  ) {
    this.table = new EncoderTable(refines, output);
  }

  /** Follows the peer's SETTINGS_QPACK_MAX_TABLE_CAPACITY, which comes once. */
  setPeerLimit(limit: number): void {
    this.table.capacity = Math.min(limit, this.limit);
    this.countRange = 2 * Math.floor(limit / ENTRY_OVERHEAD);
  }

  /** Starts a section. */
  begin(offset: number): number {
    const { table } = this;
    this.position = this.required = 0;
    this.lowestIndex = NO_REFERENCE;
    this.base = table.mayRefer && table.received < NO_REFERENCE ? table.received : 0;
    return offset + SHORTEST_PREFIX;
  }

  /** Finishes the section that began at `start` and has reached `end`, by writing its prefix (section 4.5.1). */
  end(streamId: number, out: Buffer, start: number, end: number): number {
    const { required } = this;
    if (required === 0) {
      out[start] = out[start + 1] = 0;
      return end;
    }
    this.table.noteSection(streamId, this.lowestIndex);
    const countSize = writeInteger(prefix, 0, 0, 0xff, (required % this.countRange) + 1);
    const size = writeInteger(prefix, countSize, 0, 0x7f, this.base - required);
    if (size > SHORTEST_PREFIX) out.copyWithin(start + size, start + SHORTEST_PREFIX, end);
    for (let i = 0; i < size; i++) out[start + i] = prefix[i];
    return end + size - SHORTEST_PREFIX;
  }

  status(out: Buffer, offset: number, status: number): number {
    if (status === 200) return writeInteger(out, offset, STATIC_LINE, 0x3f, STATUS_200);
    return writePlain(out, offset, ':status', String(status));
  }

  contentLength(out: Buffer, offset: number, length: number): number {
    out[offset] = STATIC_NAME_LINE | CONTENT_LENGTH;
    const end = writeDecimal(out, offset + 2, length);
    out[offset + 1] = end - offset - 2;
    return end;
  }

  /**
   * A field enters the table when it comes twice running in one position. An entry cannot be used at once, so one for
   * a value that never recurs would only send that value twice.
   */
  field(out: Buffer, offset: number, name: string, value: string): number {
    const { table } = this;
    const length = name.length + value.length;
    if (length > LONGEST_REMEMBERED) return writePlain(out, offset, name, value);
    const slot = (this.slots[this.position++ % REMEMBERED] ??= emptySlot());
    const repeated = slot.value === value && slot.name === name;
    if (!repeated) this.fillSlot(slot, name, value);
    if (slot.staticIndex !== -1) return writeInteger(out, offset, STATIC_LINE, 0x3f, slot.staticIndex);
    const { entry } = slot;
    const staticName = slot.staticName?.index ?? -1;
    if (entry === undefined || entry.index < table.oldestUsable) {
      if (repeated && !isSecret(name) && length + ENTRY_OVERHEAD <= table.capacity / 4)
        slot.entry = table.insert(name, value, staticName, this.lowestIndex);
    } else if (entry.index < this.base) {
      this.lowestIndex = Math.min(this.lowestIndex, entry.index);
      this.required = Math.max(this.required, entry.index + 1);
      return writeInteger(out, offset, DYNAMIC_LINE, 0x3f, this.base - 1 - entry.index);
    }
    return writeLiteral(out, offset, staticName, name, value);
  }

  private fillSlot(slot: Slot, name: string, value: string): void {
    if (slot.name !== name) slot.staticName = STATIC_NAMES.get(name);
    slot.name = name;
    slot.value = value;
    slot.staticIndex = slot.staticName?.values.get(value) ?? -1;
    slot.entry = slot.staticIndex === -1 ? this.table.find(name, value) : undefined;
  }
}

function emptySlot(): Slot {
  return { name: '', value: '', staticName: undefined, staticIndex: -1, entry: undefined };
}

/** Writes a field with the help of the static table alone. */
function writePlain(out: Buffer, offset: number, name: string, value: string): number {
  const staticName = STATIC_NAMES.get(name);
  const index = value.length > LONGEST_REMEMBERED ? undefined : staticName?.values.get(value);
  if (index !== undefined) return writeInteger(out, offset, STATIC_LINE, 0x3f, index);
  return writeLiteral(out, offset, staticName?.index ?? -1, name, value);
}

function writeLiteral(out: Buffer, offset: number, staticName: number, name: string, value: string): number {
  const at =
    staticName === -1
      ? writeString(out, offset, LITERAL_NAME_LINE, 0x07, name)
      : writeInteger(out, offset, STATIC_NAME_LINE | (isSecret(name) ? NEVER_INDEXED : 0), 0x0f, staticName);
  return writeString(out, at, 0, 0x7f, value);
}

function indexStaticTable(): Map<string, StaticName> {
  const names = new Map<string, StaticName>();
  STATIC_TABLE.forEach(([name, value], index) => {
    const known = names.get(name) ?? { index, values: new Map<string, number>() };
    names.set(name, known);
    known.values.set(value, index);
  });
  return names;
}
