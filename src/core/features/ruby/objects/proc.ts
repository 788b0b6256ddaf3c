// Blocks, procs and lambdas, and what a method is told about the code that calls it.
import { PROC, RObject } from './classes.js';
import type { Value } from './values.js';
import type { Result } from './wait.js';

/** Holds `$~` for one run of a method or script, and for the blocks inside it. */
export interface MatchSlot {
  match: Value;
}

export class Caller {
  constructor(
    /** Whether the last argument is a hash that was written as keywords. */
    readonly hasKeywords: boolean,
    /** Null if the calling code never reads `$~` or `$1`, so that a method need not work out the groups for it. */
    readonly slot: MatchSlot | null,
  ) {}

  /** Sets the caller's `$~` to a MatchData or nil. */
  setMatch(match: Value): void {
    if (this.slot !== null) this.slot.match = match;
  }
}

export const PLAIN_CALL = new Caller(false, null);

/** `self` is given only by `acl`, whose blocks run as another object. */
export type ProcBody = (args: Value[], block: RProc | null, caller: Caller, self?: Value) => Result;

export class RProc extends RObject {
  constructor(
    readonly body: ProcBody,
    readonly arity: number,
    readonly isLambda: boolean,
  ) {
    super();
  }

  /**
   * Ruby's `yield`. A block with several parameters spreads a lone array over them by itself, and counts its own work.
   * `break`, `return` and exceptions are all thrown, so clean up with `finally` and never catch.
   */
  call(args: Value[]): Result {
    return this.body(args, null, PLAIN_CALL);
  }
}
RProc.prototype.rubyClass = PROC;
