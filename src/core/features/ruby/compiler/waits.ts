// Which code may have to wait. Only that becomes a generator, and the rest answers in the same call. The compiler learns
// this as it goes, and compiles the program again until it has learnt nothing new.

/** The methods by which a proc is called. */
const PROC_CALLS = new Set(['call', 'yield', '[]', '===']);

export class Waits {
  hasChanged = false;
  /** Some block or proc may wait, so a call of any of them may. */
  anyProc = false;
  /** The names of the program's own methods that may wait. */
  private readonly methods = new Set<string>();

  /** A response's body is given a block that waits for the client. */
  constructor(definesEach: boolean) {
    this.anyProc = definesEach;
  }

  noteProc(): void {
    this.hasChanged ||= !this.anyProc;
    this.anyProc = true;
  }

  noteMethod(name: string): void {
    this.hasChanged ||= !this.methods.has(name);
    this.methods.add(name);
  }

  mayWait(name: string): boolean {
    if (this.methods.has(name) || (this.anyProc && PROC_CALLS.has(name))) return true;
    return (name === 'new' || name === 'raise' || name === 'fail') && this.methods.has('initialize');
  }
}
