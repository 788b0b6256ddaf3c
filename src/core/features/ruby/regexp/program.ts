// Turns a pattern into instructions for machine.ts.
import { addTo } from './byte-sets.js';
import { type Tree, contains, shortest, unsupported } from './tree.js';

/** An instruction is three numbers: one of these, and two operands. */
export const Op = {
  /** Takes a byte of the set with this index. */
  BYTE: 0,
  /** Goes to the first address, and to the second if that fails. */
  SPLIT: 1,
  JUMP: 2,
  /** Notes the position in this slot. */
  SAVE: 3,
  /** Tests the anchor with this character code. */
  ANCHOR: 4,
  /** Takes what this group took. The second operand says whether case is ignored. */
  REFERENCE: 5,
  /** These three run the instructions that follow as far as DONE, from so many bytes back, and then go to an address. */
  ATOMIC: 6,
  LOOK: 7,
  LOOK_NOT: 8,
  DONE: 9,
} as const;

export interface Program {
  code: Int32Array;
  sets: Uint8Array[];
  /** The bytes that a match can begin with; null if it may be empty. */
  first: Uint8Array | null;
  /** Whether a failure depends on the address and position alone, so that it can be remembered. */
  memorable: boolean;
}

const MAX_INSTRUCTIONS = 100_000;

export function assemble(tree: Tree): Program {
  const code: number[] = [];
  const sets: Uint8Array[] = [];
  let parts = 0;

  function emit(op: number, first = 0, second = 0): number {
    return code.push(op, first, second) - 3;
  }

  /** Makes the SPLIT at `at` choose between the instruction after it and the next to be emitted. */
  function aim(at: number, lazy: boolean): void {
    code[at + (lazy ? 2 : 1)] = at + 3;
    code[at + (lazy ? 1 : 2)] = code.length;
  }

  function add(part: Tree): void {
    if (++parts > MAX_INSTRUCTIONS) unsupported('so large a pattern');
    switch (part.kind) {
      case 'byte':
        return void emit(Op.BYTE, sets.push(part.set) - 1);
      case 'anchor':
        return void emit(Op.ANCHOR, part.anchor.charCodeAt(0));
      case 'reference':
        return void emit(Op.REFERENCE, part.group, Number(part.ignoreCase));
      case 'sequence':
        return part.parts.forEach(add);
      case 'choice':
        return addChoice(part.parts);
      case 'repeat':
        return addRepeat(part);
      case 'capture':
        emit(Op.SAVE, 2 * part.group);
        add(part.of);
        return void emit(Op.SAVE, 2 * part.group + 1);
      default: {
        const at = part.kind === 'atomic' ? emit(Op.ATOMIC) : emit(part.negated ? Op.LOOK_NOT : Op.LOOK, part.behind);
        add(part.of);
        code[at + 2] = emit(Op.DONE) + 3;
      }
    }
  }

  function addChoice(alternatives: Tree[]): void {
    const jumps = alternatives.slice(0, -1).map((alternative) => {
      const split = emit(Op.SPLIT);
      add(alternative);
      const jump = emit(Op.JUMP);
      aim(split, false);
      return jump;
    });
    add(alternatives[alternatives.length - 1]);
    for (const jump of jumps) code[jump + 1] = code.length;
  }

  function addRepeat({ of, least, most, lazy }: Tree & { kind: 'repeat' }): void {
    for (let i = 0; i < least; i++) add(of);
    const splits: number[] = [];
    for (let i = 0; i < (most === Infinity ? 1 : most - least); i++) {
      splits.push(emit(Op.SPLIT));
      add(of);
    }
    if (most === Infinity) emit(Op.JUMP, splits[0]);
    for (const split of splits) aim(split, lazy);
  }

  add(tree);
  emit(Op.DONE);
  const memorable = !contains(tree, ({ kind }) => kind === 'reference');
  const first = memorable && shortest(tree) > 0 ? addFirstBytes(tree, new Uint8Array(256)) : null;
  return { code: Int32Array.from(code), sets, first, memorable };
}

function addFirstBytes(tree: Tree, set: Uint8Array): Uint8Array {
  if (tree.kind === 'byte') addTo(set, tree.set);
  else if ('of' in tree && tree.kind !== 'look') addFirstBytes(tree.of, set);
  for (const part of 'parts' in tree ? tree.parts : []) {
    addFirstBytes(part, set);
    if (tree.kind === 'sequence' && shortest(part) > 0) break;
  }
  return set;
}
