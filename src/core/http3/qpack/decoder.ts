// QPACK decoding (RFC 9204): the table that the peer's encoder stream fills, and the field sections that refer to it.
import { MAX_HEAD_SIZE } from '../../http/limits.js';
import { type DecodedField, ENTRY_OVERHEAD, type FieldBlock, makeField } from '../../multiplex/field-block.js';
import { LiteralReader } from '../../multiplex/literal-reader.js';
import { writeInteger } from '../../multiplex/literal-writer.js';
import { DECOMPRESSION_FAILED, ENCODER_STREAM_ERROR, Http3Error } from '../errors.js';
import {
  type InstructionOutput,
  InstructionReader,
  type InstructionSink,
  InstructionWriter,
  MAX_INTEGER_SIZE,
  hasInteger,
} from './instructions.js';
import { STATIC_TABLE } from './static-table.js';

const [SECTION_ACKNOWLEDGMENT, STREAM_CANCELLATION, INSERT_COUNT_INCREMENT] = [0x80, 0x40, 0x00];
/** The Huffman code takes under this many bytes for one character. */
const LONGEST_CODE = 4;
const STATIC: DecodedField[] = STATIC_TABLE.map(([name, value]) => makeField(name, value, 0));
const section = new LiteralReader(refuseSection, MAX_INTEGER_SIZE);
const instruction = new LiteralReader(refuseInstruction, MAX_INTEGER_SIZE);
const block: FieldBlock = { items: [], length: 0, size: 0, malformed: false, oversized: false };

export class QpackDecoder implements InstructionSink {
  /** How many entries have ever been inserted. An entry's absolute index is how many came before it. */
  inserted = 0;
  /** Oldest first. */
  readonly table: DecodedField[] = [];
  readonly replies: InstructionWriter;
  private readonly instructions = new InstructionReader(this);
  private size = 0;
  private capacity = 0;
  /** How many insertions the peer has been told of. */
  private reported = 0;
  private instructionCount = 0;
  /** The Required Insert Count of the section that is being decoded, and the least that it could have been. */
  private required = 0;
  private needed = 0;

  /** `limit` is the capacity that we announced. `output` is our decoder stream. */
  constructor(
    private readonly limit: number,
    output: InstructionOutput,
  ) {
    this.replies = new InstructionWriter(output);
  }

  /**
   * Decodes a field section of at most MAX_HEAD_SIZE bytes. If that needs entries which have not come, it returns the
   * value that `inserted` must reach first. Throws a connection error if the section is not QPACK.
   */
  decode(streamId: number, buffer: Buffer, start: number, end: number): FieldBlock | number {
    section.at = start;
    const required = this.expandInsertCount(section.readInteger(buffer, end, 0xff));
    const below = buffer[section.at] >= 0x80;
    const delta = section.readInteger(buffer, end, 0x7f);
    const base = below ? required - delta - 1 : required + delta;
    if (base < 0) refuseSection('a negative base');
    if (required > this.inserted) return required;
    this.required = required;
    this.needed = 0;
    const { items } = block;
    let total = 0;
    let length = 0;
    let faults = 0;
    while (section.at < end) {
      const field = this.readLine(buffer, end, base);
      total += field.size;
      faults |= field.faults;
      if (total > MAX_HEAD_SIZE) continue;
      items[length++] = field.name;
      items[length++] = field.value;
    }
    if (this.needed !== required) refuseSection('a section that asks for more entries than it uses');
    if (required > 0) this.reply(SECTION_ACKNOWLEDGMENT, 0x7f, streamId);
    this.reported = Math.max(this.reported, required);
    block.length = length;
    block.size = Math.min(total, MAX_HEAD_SIZE);
    block.malformed = faults !== 0;
    block.oversized = total > MAX_HEAD_SIZE;
    return block;
  }

  /** No more sections of this stream will be decoded, so the peer need not keep entries for them. */
  cancel(streamId: number): void {
    if (this.limit > 0) this.reply(STREAM_CANCELLATION, 0x3f, streamId);
  }

  /** Takes bytes of the peer's encoder stream, and returns how many instructions they completed. */
  readInstructions(buffer: Buffer, start: number, end: number): number {
    this.instructionCount = 0;
    this.instructions.read(buffer, start, end);
    return this.instructionCount;
  }

  /** Tells the peer of the insertions that no acknowledged section has covered. */
  reportInsertions(): void {
    if (this.inserted > this.reported) this.reply(INSERT_COUNT_INCREMENT, 0x3f, this.inserted - this.reported);
    this.reported = this.inserted;
  }

  /** Section 4.3. */
  runInstruction(buffer: Buffer, start: number, end: number): number {
    if (!this.hasInstruction(buffer, start, end)) return -1;
    const first = buffer[start];
    instruction.at = start;
    this.instructionCount++;
    if (first >= 0x80) {
      const index = instruction.readInteger(buffer, end, 0x3f);
      const named = first >= 0xc0 ? lookUpStatic(index, instruction) : this.lookUpRecent(index);
      this.insert(instruction.readValueFor(named, buffer, end));
    } else if (first >= 0x40) {
      this.insert(instruction.readField(buffer, end, 0x1f));
    } else if (first >= 0x20) {
      this.resize(instruction.readInteger(buffer, end, 0x1f));
    } else {
      this.insert(this.lookUpRecent(instruction.readInteger(buffer, end, 0x1f)));
    }
    return instruction.at;
  }

  /** Section 4.5.1.1. The count is sent modulo twice the most entries that the table can have. */
  private expandInsertCount(encoded: number): number {
    if (encoded === 0) return 0;
    const maxEntries = Math.floor(this.limit / ENTRY_OVERHEAD);
    const range = 2 * maxEntries;
    if (encoded > range) refuseSection('an insert count that the table cannot have');
    const largest = this.inserted + maxEntries;
    let count = largest - (largest % range) + encoded - 1;
    if (count > largest) count -= range;
    return count > 0 ? count : refuseSection('an insert count that the table cannot have');
  }

  /** Sections 4.5.2 to 4.5.6. The leading zero bits give the kind of line. */
  private readLine(buffer: Buffer, end: number, base: number): DecodedField {
    const first = buffer[section.at];
    if (first >= 0x80) {
      const index = section.readInteger(buffer, end, 0x3f);
      return first >= 0xc0 ? lookUpStatic(index, section) : this.lookUp(base - 1 - index);
    }
    if (first >= 0x40) {
      const index = section.readInteger(buffer, end, 0x0f);
      const named = (first & 0x10) !== 0 ? lookUpStatic(index, section) : this.lookUp(base - 1 - index);
      return section.readValueFor(named, buffer, end);
    }
    if (first >= 0x20) return section.readField(buffer, end, 0x07);
    if (first >= 0x10) return this.lookUp(base + section.readInteger(buffer, end, 0x0f));
    return section.readValueFor(this.lookUp(base + section.readInteger(buffer, end, 0x07)), buffer, end);
  }

  private lookUp(absolute: number): DecodedField {
    const evicted = this.inserted - this.table.length;
    if (absolute < evicted || absolute >= this.required) refuseSection('an index outside the table');
    if (absolute >= this.needed) this.needed = absolute + 1;
    return this.table[absolute - evicted];
  }

  /** On the encoder stream, index 0 is the newest entry. */
  private lookUpRecent(index: number): DecodedField {
    if (index >= this.table.length) refuseInstruction('an index outside the table');
    return this.table[this.table.length - 1 - index];
  }

  /** Looks only at lengths, so that an instruction which trickles in costs linear time. */
  private hasInstruction(buffer: Buffer, start: number, end: number): boolean {
    const first = buffer[start];
    const mask = first >= 0x80 ? 0x3f : 0x1f;
    if (!hasInteger(buffer, start, end, mask)) return false;
    if (first < 0x40) return true;
    instruction.at = start;
    if (first >= 0x80) instruction.readInteger(buffer, end, mask);
    else this.skipString(buffer, end, mask);
    if (!hasInteger(buffer, instruction.at, end, 0x7f)) return false;
    this.skipString(buffer, end, 0x7f);
    return instruction.at <= end;
  }

  private skipString(buffer: Buffer, end: number, mask: number): void {
    const length = instruction.readInteger(buffer, end, mask);
    if (length > Math.min(LONGEST_CODE * this.capacity, MAX_HEAD_SIZE)) refuseInstruction('an entry that is too large');
    instruction.at += length;
  }

  private insert(field: DecodedField): void {
    if (field.size > this.capacity) refuseInstruction('an entry that is too large');
    this.table.push(field);
    this.inserted++;
    this.size += field.size;
    this.evict();
  }

  private resize(capacity: number): void {
    if (capacity > this.limit) refuseInstruction('a table larger than was allowed');
    this.capacity = capacity;
    this.evict();
  }

  private evict(): void {
    while (this.size > this.capacity) this.size -= (this.table.shift() as DecodedField).size;
  }

  private reply(prefix: number, mask: number, value: number): void {
    const { replies } = this;
    replies.length = writeInteger(replies.reserve(MAX_INTEGER_SIZE), replies.length, prefix, mask, value);
  }
}

function lookUpStatic(index: number, reader: LiteralReader): DecodedField {
  return index < STATIC.length ? STATIC[index] : reader.refuse('an index outside the static table');
}

function refuseSection(what: string): never {
  throw new Http3Error(DECOMPRESSION_FAILED, `QPACK: ${what}`);
}

function refuseInstruction(what: string): never {
  throw new Http3Error(ENCODER_STREAM_ERROR, `QPACK: ${what}`);
}
