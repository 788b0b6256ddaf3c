// Waiting, without promises. Any call gives either its value or a Wait. Code that may meet a Wait is a generator which
// yields what its calls gave, and `drive` runs it. If nothing in fact waits, `drive` gives the value in the same call.
import type { Value } from './values.js';

export type Result = Value | Wait;

/** `const value = yield block.call([item])` gives the block's value, whether or not the block had to wait for it. */
export type Steps<T extends Value = Value> = Generator<Result, T, Value>;

/** A value that is still to come. It has one listener, and is settled once, in a later call than the one that made it. */
export class Wait {
  listener: ((failed: boolean, outcome: unknown) => void) | null = null;

  resolve(value: Value): void {
    this.listener?.(false, value);
  }

  reject(thrown: unknown): void {
    this.listener?.(true, thrown);
  }
}

export function drive(steps: Steps): Result {
  const step = advance(steps, steps.next());
  if (step.done) return step.value;
  const whole = new Wait();
  const listener = (failed: boolean, outcome: unknown): void => {
    let next: IteratorResult<Result, Value>;
    try {
      next = advance(steps, failed ? steps.throw(outcome) : steps.next(outcome as Value));
    } catch (thrown) {
      return whole.reject(thrown);
    }
    if (next.done) whole.resolve(next.value);
    else (next.value as Wait).listener = listener;
  };
  (step.value as Wait).listener = listener;
  return whole;
}

/** Runs on to the end, or to the first Wait. */
function advance(steps: Steps, step: IteratorResult<Result, Value>): IteratorResult<Result, Value> {
  while (!step.done && !(step.value instanceof Wait)) step = steps.next(step.value);
  return step;
}
