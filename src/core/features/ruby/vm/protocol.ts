// What the server and a Ruby VM say to each other. The Ruby side is share/h2o/mruby/h2o/, which is given these names as
// constants.
import type { Location } from '../../../config/tree.js';
import type { Image } from './image.js';

/** To the VM. Each has an id, a number, some texts with no NUL, and a payload of at most PIECE bytes. */
export const Event = {
  /** The number is the handler's index; the payload is the start of the body. */
  REQUEST: 1,
  /** The client has taken what a streamed body wrote. */
  DRAINED: 2,
  /** Nobody wants the rest of a streamed body. */
  CANCEL: 3,
  FETCH_HEAD: 4,
  FETCH_DATA: 5,
  /** It carries one text, the cause, if the body was cut off. */
  FETCH_END: 6,
  /** A piece of a result that is too long for one event. The number is the operation's. */
  RESULT_PIECE: 7,
  /** The last piece of an operation's result, which is in Marshal's format. */
  RESULT: 8,
  /** The client of a request that asked with WATCH left some time ago. */
  ABANDONED: 9,
} as const;

/** From the VM. Each has an id, a number and some byte strings. The id is a request's, or 0 while handlers load. */
export const Call = {
  // The following calls end a request. A response's number is its status, and its strings are names and values, and
  // then the body.
  RESPONSE: 1,
  END_BODY: 2,
  FAIL: 3,
  /** The body is that of the fetch whose id is the first string. */
  RELAY: 4,

  HEAD: 5,
  CHUNK: 6,
  HINT: 7,

  /** Asks for DRAINED. */
  DRAIN: 8,
  /** Asks for ABANDONED. */
  WATCH: 9,
  /** A piece of an operation's name and arguments, each of which is packed after its length. */
  START_PIECE: 10,
  /** The last piece, which starts the operation. The number is one that Ruby gives it. */
  START: 11,

  // In the following calls, the number is the id of a fetch.
  UPLOAD: 12,
  FETCH: 13,
  NEXT: 14,
  REPROCESS: 15,
  /** One piece has been read. */
  MORE: 16,
  RELEASE: 17,

  /** The number is the handler's index. */
  LOADING: 18,
  /** The number is a line. */
  LOAD_FAILED: 19,
  READY: 20,
  LOG: 21,
  /** The VM's own thread answers this one, by writing over the record. See file-facts.ts. */
  DESCRIBE_FILE: 22,
  /** The string is the error that ended a task. */
  TASK_FAILED: 23,
} as const;

/** In bytes. */
export const Size = {
  PIECE: 64 * 1024,
  /** The most that one body may run ahead of its reader. */
  WINDOW: 256 * 1024,
  /** All the texts of one event. */
  TEXTS: 512 * 1024,
  /** The largest record of one call. */
  RECORD: 512 * 1024,
  /** All the arguments of one operation. */
  ARGUMENTS: 64 * 1024 * 1024,
} as const;

/** Indexes of the integers that both threads share. */
export const Cell = {
  WRITTEN: 0,
  READ: 1,
  /** How many batches of events have been posted. */
  POSTED: 2,
  /** The last request that the VM has begun, or that the server has taken back. */
  CLAIMED: 3,
  /** Counts the events that the VM has taken. */
  PROGRESS: 4,
  /** The request that is running, or BETWEEN_EVENTS. */
  RUNNING: 5,
  COUNT: 6,
} as const;

export const BETWEEN_EVENTS = -1;

/**
 * Six items an event: kind, id, number, how many texts, the texts each ended by a NUL, and the payload. Strings are
 * octets.
 */
export type Batch = (number | string)[];

export const EVENT_ITEMS = 6;

/** Ruby code, and where it begins. */
export interface Script {
  code: string;
  at: Location;
}

/** All that decides the state of a VM before it has seen a handler. */
export interface Recipe {
  /** Compiled code is shared by every VM in the process. */
  module: object;
  image: Image;
  /** The variables that Ruby reads as it starts. */
  env: Record<string, string>;
  mounts: string[];
  /** Ruby code that loads our library. */
  library: string;
}

export interface SnapshotThreadData {
  recipe: Recipe;
  key: string;
  /** The file to write. */
  fd: number;
}

export interface ThreadData {
  recipe: Recipe;
  shared: SharedArrayBuffer;
  /** Ruby code that never returns. */
  program: string;
}

/** Ids stay within Ruby's small integers, which have 31 bits here. */
export function nextId(id: number): number {
  return (id % 0x3fffffff) + 1;
}
