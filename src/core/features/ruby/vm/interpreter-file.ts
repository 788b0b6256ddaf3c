// Reads the interpreter's code apart from its data (WebAssembly Core Specification, section 5.5). V8 keeps a copy of
// all that it is given to compile, and the data is two thirds of the file.
import { fstatSync, readSync } from 'node:fs';
import type { Image } from './image.js';
import { patch } from './patches.js';

interface Section {
  id: number;
  /** Positions in the file, of its id, of its content, and of the next section. */
  start: number;
  content: number;
  end: number;
}

const [DATA, DATA_COUNT] = [11, 12];
const FIRST_SECTION = 8;

/** A module that has the interpreter's code, with our patches, and an empty memory. */
export function readCode(fd: number): Buffer {
  const sections = listSections(fd);
  const code = patch(read(fd, 0, find(sections, DATA).start), fstatSync(fd).size);
  const count = find(sections, DATA_COUNT);
  code.copyWithin(count.start, count.end);
  return code.subarray(0, code.length - (count.end - count.start));
}

/** The memory of an interpreter that has not yet run. */
export function readData(fd: number): Image {
  const { content, end } = find(listSections(fd), DATA);
  const reader = new NumberReader(read(fd, content, end - content));
  const pieces: number[] = [];
  for (let count = reader.next(); count > 0; count--) {
    // Each segment is a zero, the instructions `i32.const ADDRESS` and `end`, and then its bytes after their length.
    reader.at += 2;
    const address = reader.next();
    reader.at++;
    const length = reader.next();
    pieces.push(address, content + reader.at, length);
    reader.at += length;
  }
  return { fd, size: 0, pieces, isStarted: false };
}

function listSections(fd: number): Section[] {
  const sections: Section[] = [];
  for (let start = FIRST_SECTION; sections.at(-1)?.id !== DATA && start < fstatSync(fd).size;) {
    const reader = new NumberReader(read(fd, start, 6));
    const [id, length] = [reader.next(), reader.next()];
    sections.push({ id, start, content: start + reader.at, end: (start += reader.at + length) });
  }
  return sections;
}

function find(sections: Section[], id: number): Section {
  const section = sections.find((each) => each.id === id);
  if (section === undefined) throw new Error("Ruby's interpreter is damaged; install h2o-ts again");
  return section;
}

function read(fd: number, position: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  readSync(fd, bytes, 0, length, position);
  return bytes;
}

/** Reads numbers in LEB128 that are not negative. */
class NumberReader {
  at = 0;

  constructor(private readonly bytes: Buffer) {}

  next(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.bytes[this.at++] ?? 0;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }
}
