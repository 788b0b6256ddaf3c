// A Ruby VM's thread. Ruby runs one endless loop here, and calls the server by seeking in a device file. Seeking is
// used because every other system call that Ruby can make goes through setjmp, which costs microseconds in WebAssembly.
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { describeFile } from './file-facts.js';
import { Interpreter } from './interpreter.js';
import {
  BETWEEN_EVENTS,
  type Batch,
  Call,
  Cell,
  EVENT_ITEMS,
  Event,
  Size,
  type ThreadData,
  nextId,
} from './protocol.js';
import { Ring } from './ring.js';
import { StackGuard } from './stack-guard.js';

/** The meanings of `whence`. */
const [SEND, TAKE] = [0, 1];
/** Added to a time zone's offset, since a position cannot be negative. */
const DAY = 86_400;
/** An event's kind, id, number and payload length come before its payload, and its texts after the room for that. */
const PAYLOAD_AT = 16;
const TEXTS_AT = PAYLOAD_AT + Size.PIECE;

const { recipe, shared, program } = workerData as ThreadData;
const port = parentPort as MessagePort;
const ring = new Ring(shared);
const { cells } = ring;
const ruby = new Interpreter(recipe, { seekDevice, writeError });
const { memory } = ruby;
const guard = new StackGuard();
let batch: Batch = [];
let index = 0;
let batchesTaken = 0;
let lastRequest = 0;
/** The address of the string that Ruby unpacks events from. */
let inbox = 0;

ruby.start();
ruby.evaluate(program);

function seekDevice(offset: number, whence: number, stack: number): number {
  if (whence === SEND || whence === TAKE) {
    guard.check(ruby.wasmMemory, stack, whence === TAKE || memory.bytes().readInt32LE(offset) === Call.LOADING);
    if (whence === TAKE) return take();
    if (memory.bytes().readInt32LE(offset) === Call.DESCRIBE_FILE)
      describeFile(memory.bytes(), offset, ruby.takeExamined());
    else ring.write(memory.bytes(), offset, askForRoom);
  } else if (inbox === 0) {
    inbox = offset;
  } else {
    return DAY - 60 * Math.round(new Date(offset * 1000).getTimezoneOffset() || 0);
  }
  return 0;
}

/** Puts the next event in the inbox, and gives the number of its texts. */
function take(): number {
  let at: number;
  do {
    if (index === batch.length) waitForBatch();
    at = index;
    index += EVENT_ITEMS;
  } while (batch[at] === Event.REQUEST && !claim(batch[at + 1] as number));
  const bytes = memory.bytes();
  const payload = batch[at + 5] as string;
  for (let i = 0; i < 3; i++) bytes.writeInt32LE(batch[at + i] as number, inbox + 4 * i);
  bytes.writeInt32LE(payload === '' ? 0 : bytes.write(payload, inbox + PAYLOAD_AT, Size.PIECE, 'latin1'), inbox + 12);
  bytes.write(batch[at + 4] as string, inbox + TEXTS_AT, Size.TEXTS, 'latin1');
  Atomics.add(cells, Cell.PROGRESS, 1);
  Atomics.store(cells, Cell.RUNNING, batch[at + 1] as number);
  return batch[at + 3] as number;
}

/** False if the server has taken the request back, to give it to a thread that is free. */
function claim(id: number): boolean {
  const previous = lastRequest;
  lastRequest = nextId(previous);
  return Atomics.compareExchange(cells, Cell.CLAIMED, previous, id) === previous;
}

function waitForBatch(): void {
  Atomics.store(cells, Cell.RUNNING, BETWEEN_EVENTS);
  port.postMessage(batchesTaken);
  while (Atomics.load(cells, Cell.POSTED) === batchesTaken) Atomics.wait(cells, Cell.POSTED, batchesTaken);
  batch = receiveMessageOnPort(port)?.message as Batch;
  index = 0;
  batchesTaken = (batchesTaken + 1) | 0;
}

function askForRoom(): void {
  port.postMessage(null);
}

function writeError(text: Buffer): void {
  for (let start = 0; start < text.length; start += Size.PIECE) {
    const piece = text.subarray(start, start + Size.PIECE);
    const head = Buffer.alloc(20);
    [Call.LOG, 0, 0, 1, piece.length].forEach((word, i) => head.writeInt32LE(word, 4 * i));
    ring.write(Buffer.concat([head, piece]), 0, askForRoom);
  }
}
