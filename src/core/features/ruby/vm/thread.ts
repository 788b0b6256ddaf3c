// A Ruby VM's thread. Ruby runs one endless loop here, and calls the server by seeking in a device file. Seeking is
// used because every other system call that Ruby can make goes through setjmp, which costs microseconds in WebAssembly.
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { describeFile } from './file-facts.js';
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
import { STACK_SIZE, StackGuard } from './stack-guard.js';
import { Memory, createWasi } from './wasi.js';
import { type Exports, instantiate } from './wasm.js';

/** The meanings of `whence`. */
const [SEND, TAKE] = [0, 1];
/** Added to a time zone's offset, since a position cannot be negative. */
const DAY = 86_400;
const ARGUMENTS = ['ruby', '--disable=gems,rubyopt', '-W:no-deprecated', '-EBINARY', '-e_=0'];
const STACKS = { RUBY_FIBER_MACHINE_STACK_SIZE: String(STACK_SIZE), RUBY_FIBER_VM_STACK_SIZE: '32768' };
/** An event's kind, id, number and payload length come before its payload, and its texts after the room for that. */
const PAYLOAD_AT = 16;
const TEXTS_AT = PAYLOAD_AT + Size.PIECE;

const { module, shared, program } = workerData as ThreadData;
const port = parentPort as MessagePort;
const ring = new Ring(shared);
const { cells } = ring;
const memory = new Memory();
const guard = new StackGuard();
let batch: Batch = [];
let index = 0;
let batchesTaken = 0;
let lastRequest = 0;
/** The address of the string that Ruby unpacks events from. */
let inbox = 0;

const { calls: wasi, descriptorOf } = createWasi(memory, {
  env: { ...process.env, ...STACKS },
  seekDevice,
  writeError,
});
const ruby = instantiate(module, (space, name) =>
  space === 'canonical_abi' ? (handle: number): number => handle : wasi[name],
);
memory.attach(ruby.memory);
exported(ruby, '_initialize')();
exported(ruby, 'ruby-init')(
  allocate(Buffer.from(Uint32Array.from(ARGUMENTS.flatMap(allocateText)).buffer)),
  ARGUMENTS.length,
);
exported(ruby, 'rb-eval-string-protect')(...allocateText(program));

function seekDevice(offset: number, whence: number, stack: number): number {
  if (whence === SEND || whence === TAKE) {
    guard.check(ruby.memory, stack, whence === TAKE || memory.bytes().readInt32LE(offset) === Call.LOADING);
    if (whence === TAKE) return take();
    if (memory.bytes().readInt32LE(offset) === Call.DESCRIBE_FILE) describeFile(memory.bytes(), offset, descriptorOf);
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

/** An export's name may be followed by its signature. */
function exported(exports: Exports, name: string): (...values: number[]) => number {
  return exports[Object.keys(exports).find((key) => key.split(':')[0] === name) as string];
}

function allocate(bytes: Buffer): number {
  const address = exported(ruby, 'cabi_realloc')(0, 0, 4, bytes.length) >>> 0;
  bytes.copy(memory.bytes(), address);
  return address;
}

function allocateText(text: string): [address: number, length: number] {
  const bytes = Buffer.from(`${text}\0`);
  return [allocate(bytes), bytes.length];
}
