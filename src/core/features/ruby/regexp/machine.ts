// A backtracking matcher that counts its steps, so that it can be stopped. Like Ruby's own, once it has backtracked for
// a while it remembers where it has failed, which makes most patterns take time linear in the text.
import { charge, outOfMemory } from '../objects/budget.js';
import { WORD } from './byte-sets.js';
import { Op, type Program } from './program.js';

const STEPS_PER_REPORT = 4096;
/** In 32-bit words, two for each choice that is still open. */
const MAX_STACK = 2 ** 24;
const MAX_MEMORY_BITS = 2 ** 28;
const NEWLINE = 10;
const smallStack = new Int32Array(1024);

export class Search {
  /** Where each group starts and ends; -1 if it took no part. */
  readonly slots: number[];
  /** Pairs of an address and a position to go back to, or of a slot (complemented) and the value to restore. */
  private stack = smallStack;
  private top = 0;
  private steps = 0;
  private reported = 0;
  /** A bit for each instruction and position that has been tried. */
  private tried: Int32Array | null = null;

  /** `origin` is where `\G` matches. */
  constructor(
    private readonly program: Program,
    groups: number,
    private readonly text: string,
    private readonly origin: number,
  ) {
    this.slots = new Array<number>(2 * groups + 2).fill(-1);
  }

  /** Tries each start from `from` to `to`, which may run backwards. */
  find(from: number, to: number): boolean {
    const { first } = this.program;
    const direction = to < from ? -1 : 1;
    let start = from;
    let end = -1;
    for (; start !== to + direction; start += direction) {
      if (first !== null && (start === this.text.length || first[this.text.charCodeAt(start)] === 0)) continue;
      if ((end = this.run(0, start)) >= 0) break;
    }
    charge(this.steps + Math.abs(start - from));
    this.slots[0] = start;
    this.slots[1] = end;
    return end >= 0;
  }

  /** Gives the position at DONE, or -1. What it pushed stays on the stack if it succeeds. */
  private run(entry: number, start: number): number {
    const { code, sets } = this.program;
    const { text, slots, top: base } = this;
    for (let address = entry, at = start; ;) {
      if (++this.steps === STEPS_PER_REPORT) this.report();
      const op = code[address];
      const operand = code[address + 1];
      let next = address + 3;
      if (op === Op.BYTE) {
        at = at < text.length && sets[operand][text.charCodeAt(at)] === 1 ? at + 1 : -1;
      } else if (op === Op.SPLIT) {
        // Inside a look-around, having been somewhere before does not mean having failed there.
        if (entry === 0 && this.tried !== null && this.wasTried(this.tried, address, at)) at = -1;
        else this.push(code[address + 2], at);
        next = operand;
      } else if (op === Op.JUMP) {
        next = operand;
      } else if (op === Op.SAVE) {
        this.push(~operand, slots[operand]);
        slots[operand] = at;
      } else if (op === Op.ANCHOR) {
        if (!this.holds(String.fromCharCode(operand), at)) at = -1;
      } else if (op === Op.REFERENCE) {
        at = this.takeAgain(operand, code[address + 2] === 1, at);
      } else if (op === Op.DONE) {
        return at;
      } else {
        at = this.runInner(op, next, at, operand);
        next = code[address + 2];
      }
      address = next;
      while (at < 0) {
        if (this.top === base) return -1;
        const value = this.stack[--this.top];
        address = this.stack[--this.top];
        if (address < 0) slots[~address] = value;
        else at = value;
      }
    }
  }

  private runInner(op: number, entry: number, at: number, behind: number): number {
    const { top: base } = this;
    const end = at < behind ? -1 : this.run(entry, at - behind);
    // Its open choices are dropped. Its captures can still be undone.
    let kept = base;
    for (let i = base; i < this.top; i += 2) {
      if (this.stack[i] >= 0) continue;
      this.stack[kept++] = this.stack[i];
      this.stack[kept++] = this.stack[i + 1];
    }
    this.top = kept;
    return op === Op.ATOMIC ? end : end >= 0 === (op === Op.LOOK) ? at : -1;
  }

  private push(address: number, value: number): void {
    if (this.top === this.stack.length) {
      if (this.top === MAX_STACK) outOfMemory();
      const larger = new Int32Array(4 * this.top);
      larger.set(this.stack);
      this.stack = larger;
    }
    this.stack[this.top++] = address;
    this.stack[this.top++] = value;
  }

  private report(): void {
    charge(this.steps);
    this.reported += this.steps;
    this.steps = 0;
    const bits = (this.program.code.length / 3) * (this.text.length + 1);
    // The table is made only when the work so far has cost more than clearing it will.
    if (this.tried === null && this.program.memorable && bits <= MAX_MEMORY_BITS && this.reported > bits / 32)
      this.tried = new Int32Array((bits >> 5) + 1);
  }

  private wasTried(tried: Int32Array, address: number, at: number): boolean {
    const bit = (address / 3) * (this.text.length + 1) + at;
    const word = tried[bit >> 5];
    return (tried[bit >> 5] = word | (1 << bit)) === word;
  }

  private holds(anchor: string, at: number): boolean {
    const { text } = this;
    const { length } = text;
    if (anchor === 'A') return at === 0;
    if (anchor === 'z') return at === length;
    if (anchor === 'G') return at === this.origin;
    if (anchor === '^') return at === 0 || (at < length && text.charCodeAt(at - 1) === NEWLINE);
    if (anchor === '$') return at === length || text.charCodeAt(at) === NEWLINE;
    if (anchor === 'Z') return at === length || (at === length - 1 && text.charCodeAt(at) === NEWLINE);
    const before = at > 0 && WORD[text.charCodeAt(at - 1)] === 1;
    const after = at < length && WORD[text.charCodeAt(at)] === 1;
    return (before !== after) === (anchor === 'b');
  }

  private takeAgain(group: number, ignoreCase: boolean, at: number): number {
    const start = this.slots[2 * group];
    const length = this.slots[2 * group + 1] - start;
    if (start < 0 || at + length > this.text.length) return -1;
    charge(length);
    for (let i = 0; i < length; i++) {
      const byte = this.text.charCodeAt(start + i);
      const other = this.text.charCodeAt(at + i);
      const isLetter = (byte | 0x20) >= 0x61 && (byte | 0x20) <= 0x7a;
      if (byte !== other && !(ignoreCase && isLetter && (byte ^ 0x20) === other)) return -1;
    }
    return at + length;
  }
}
