import type { Location } from '../../../config/tree.js';

/** Thrown where a handler leaves the subset. The message ends the sentence "this handler runs in the VM because ...". */
export class Refusal extends Error {
  constructor(
    readonly at: Location,
    reason: string,
  ) {
    super(reason);
  }
}
