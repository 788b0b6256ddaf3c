// Our copy of the table that the peer decodes with, and what the peer has acknowledged of it (RFC 9204 section 2.1).
// An entry may be evicted only once the peer has it, and no section that is still on its way refers to it.
import { ENTRY_OVERHEAD } from '../../multiplex/field-block.js';
import { LiteralReader } from '../../multiplex/literal-reader.js';
import { FIELD_OVERHEAD, writeInteger, writeString } from '../../multiplex/literal-writer.js';
import { DECODER_STREAM_ERROR, Http3Error } from '../errors.js';
import {
  type InstructionOutput,
  InstructionReader,
  type InstructionSink,
  InstructionWriter,
  MAX_INTEGER_SIZE,
  hasInteger,
} from './instructions.js';

export interface Entry {
  readonly name: string;
  readonly value: string;
  /** How many entries were inserted before it. */
  readonly index: number;
}

/** With this many sections unacknowledged, new ones do not refer to the table. */
const MAX_UNACKNOWLEDGED = 256;
const [SET_CAPACITY, INSERT_WITH_STATIC_NAME, INSERT_WITH_NAME] = [0x20, 0xc0, 0x40];
const reader = new LiteralReader(refuse, MAX_INTEGER_SIZE);

export class EncoderTable implements InstructionSink {
  /** It is 0 until the peer's SETTINGS allow more. */
  capacity = 0;
  /** How many entries the peer is known to have received. */
  received = 0;
  /** Entries below this index are evicted or soon will be, so new sections must leave them alone (section 2.1.1.1). */
  oldestUsable = 0;
  readonly instructions: InstructionWriter;
  private readonly replies = new InstructionReader(this);
  /** Oldest first. */
  private readonly entries: Entry[] = [];
  /** The newest entry with each value. */
  private byValue: Map<string, Entry> | null = null;
  private inserted = 0;
  private size = 0;
  /** For each unacknowledged section, oldest first: its stream, and the lowest index that it refers to. */
  private readonly sectionStreams: number[] = [];
  private readonly sectionIndexes: number[] = [];
  private idleReplies = 0;

  /** Unless it `refines`, a full table stays as it is. `output` is our encoder stream. */
  constructor(
    private readonly refines: boolean,
    output: InstructionOutput,
  ) {
    this.instructions = new InstructionWriter(output);
  }

  get mayRefer(): boolean {
    return this.sectionStreams.length < MAX_UNACKNOWLEDGED;
  }

  find(name: string, value: string): Entry | undefined {
    const entry = this.byValue?.get(value);
    return entry?.name === name ? entry : undefined;
  }

  /**
   * Returns undefined if there is no room. The entry may take a quarter of the capacity at most. `staticName` is the
   * name's index in the static table, or -1. The entries from `inUse` on are not evicted.
   */
  insert(name: string, value: string, staticName: number, inUse: number): Entry | undefined {
    const entry = { name, value, index: this.inserted };
    if (!this.makeRoom(sizeOf(entry), inUse)) return undefined;
    const { instructions } = this;
    const out = instructions.reserve(name.length + value.length + 2 * FIELD_OVERHEAD);
    let at = instructions.length;
    if (this.inserted === 0) at = writeInteger(out, at, SET_CAPACITY, 0x1f, this.capacity);
    if (staticName === -1) at = writeString(out, at, INSERT_WITH_NAME, 0x1f, name);
    else at = writeInteger(out, at, INSERT_WITH_STATIC_NAME, 0x3f, staticName);
    instructions.length = writeString(out, at, 0, 0x7f, value);
    this.entries.push(entry);
    (this.byValue ??= new Map()).set(value, entry);
    this.inserted++;
    this.size += sizeOf(entry);
    if (this.refines) this.oldestUsable = Math.max(this.oldestUsable, this.oldestToKeep(this.capacity / 4));
    return entry;
  }

  /** Keeps the entries from `lowestIndex` on until the peer acknowledges this section of the stream. */
  noteSection(streamId: number, lowestIndex: number): void {
    this.sectionStreams.push(streamId);
    this.sectionIndexes.push(lowestIndex);
  }

  /** Takes bytes of the peer's decoder stream, and returns how many of its instructions changed nothing. */
  readReplies(buffer: Buffer, start: number, end: number): number {
    this.idleReplies = 0;
    this.replies.read(buffer, start, end);
    return this.idleReplies;
  }

  /** Section 4.4. */
  runInstruction(buffer: Buffer, start: number, end: number): number {
    const first = buffer[start];
    const mask = first >= 0x80 ? 0x7f : 0x3f;
    if (!hasInteger(buffer, start, end, mask)) return -1;
    reader.at = start;
    const value = reader.readInteger(buffer, end, mask);
    if (first >= 0x80) {
      if (!this.forgetSection(value)) refuse('an acknowledgement of a section that was not sent');
    } else if (first >= 0x40) {
      if (!this.forgetSection(value)) this.idleReplies++;
      while (this.forgetSection(value));
    } else {
      if (value === 0 || this.received + value > this.inserted) refuse('an impossible count of insertions');
      this.received += value;
    }
    return reader.at;
  }

  /** Forgets the stream's oldest section. Returns false if it has none. */
  private forgetSection(streamId: number): boolean {
    const { sectionStreams, sectionIndexes } = this;
    const position = sectionStreams.indexOf(streamId);
    if (position === -1) return false;
    // The sections before it move up, since there are seldom any.
    for (let i = position; i > 0; i--) {
      sectionStreams[i] = sectionStreams[i - 1];
      sectionIndexes[i] = sectionIndexes[i - 1];
    }
    sectionStreams.shift();
    sectionIndexes.shift();
    return true;
  }

  private makeRoom(size: number, inUse: number): boolean {
    if (this.size + size <= this.capacity) return true;
    if (!this.refines) return false;
    const kept = this.oldestToKeep(size);
    if (kept > Math.min(this.received, inUse, ...this.sectionIndexes)) return false;
    for (const entry of this.entries.splice(0, kept - this.entries[0].index)) {
      this.size -= sizeOf(entry);
      if (this.byValue?.get(entry.value) === entry) this.byValue.delete(entry.value);
    }
    return true;
  }

  /** The index of the oldest entry that could stay if `free` bytes had to be free. */
  private oldestToKeep(free: number): number {
    let count = 0;
    for (let { size } = this; size + free > this.capacity; count++) size -= sizeOf(this.entries[count]);
    return this.inserted - this.entries.length + count;
  }
}

function sizeOf({ name, value }: Entry): number {
  return name.length + value.length + ENTRY_OVERHEAD;
}

function refuse(what: string): never {
  throw new Http3Error(DECODER_STREAM_ERROR, `QPACK: ${what}`);
}
