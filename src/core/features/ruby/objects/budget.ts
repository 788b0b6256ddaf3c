// Compiled code runs on the worker's own loop, so it counts its work and now and then looks at the clock and the heap.
import { getHeapStatistics } from 'node:v8';
import { NO_MEMORY_ERROR, raise } from './exceptions.js';

export const MAX_STRING = 128 * 1024 * 1024;
export const MAX_ITEMS = 8 * 1024 * 1024;
/** How much the heap may grow while a handler runs without waiting. */
const MAX_GROWTH = 256 * 1024 * 1024;
/** No handler may allocate once the heap is this full, which stops one that keeps a little from every request. */
const FULLEST_HEAP = 0.6;
const UNITS_BETWEEN_CHECKS = 50_000;

/** Thrown through a handler that has run for too long. It is no Ruby exception, so `rescue` and `ensure` ignore it. */
export class TimedOut {}

let units = UNITS_BETWEEN_CHECKS;
let allowed = Infinity;
/** The clock and the heap are first read at a run's first check, so that a short run reads neither. */
let deadline = 0;
let heapAtFirstCheck = 0;

/** Begins a stretch of running, which may last for `milliseconds`. */
export function startBudget(milliseconds: number): void {
  allowed = milliseconds;
  deadline = 0;
}

/**
 * Counts work. A unit is about one call, one item of an array, one step of a pattern, or 16 bytes that are scanned or
 * copied. Every loop whose length a handler or a client can choose must call this.
 */
export function charge(count: number): void {
  if ((units -= count) < 0) check();
}

export function outOfMemory(): never {
  raise(NO_MEMORY_ERROR, 'failed to allocate memory');
}

function check(): void {
  units = UNITS_BETWEEN_CHECKS;
  const now = performance.now();
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  if (deadline === 0) {
    deadline = now + allowed;
    heapAtFirstCheck = used;
  }
  if (now > deadline) throw new TimedOut();
  if (used - heapAtFirstCheck > MAX_GROWTH || (used > limit * FULLEST_HEAP && used > heapAtFirstCheck)) outOfMemory();
}
