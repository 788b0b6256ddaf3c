// A parsed Ruby pattern. Patterns match bytes, as they do in the VM, so every character class is a set of bytes.

/** The values of Ruby's own Regexp::IGNORECASE, EXTENDED and MULTILINE. */
export const [IGNORE_CASE, EXTENDED, MULTILINE] = [1, 2, 4];

/** Each is named by the character that stands for it in a pattern. */
export type Anchor = 'A' | 'z' | 'Z' | 'b' | 'B' | 'G' | '^' | '$';

export type Tree =
  | { kind: 'byte'; set: Uint8Array }
  | { kind: 'anchor'; anchor: Anchor }
  | { kind: 'sequence' | 'choice'; parts: Tree[] }
  | { kind: 'repeat'; of: Tree; least: number; most: number; lazy: boolean }
  | { kind: 'capture'; of: Tree; group: number }
  | { kind: 'atomic'; of: Tree }
  | { kind: 'look'; of: Tree; negated: boolean; behind: number }
  | { kind: 'reference'; group: number; ignoreCase: boolean };

/** Ruby refuses the pattern with this same message, or else the pattern uses something that is not built here. */
export class PatternError extends Error {}

export function invalid(message: string): never {
  throw new PatternError(message);
}

export function unsupported(what: string): never {
  throw new PatternError(`${what} is not available in a compiled handler`);
}

/** The fewest bytes that it can match. */
export function shortest(tree: Tree): number {
  switch (tree.kind) {
    case 'byte':
      return 1;
    case 'sequence':
      return tree.parts.reduce((sum, part) => sum + shortest(part), 0);
    case 'choice':
      return tree.parts.reduce((least, part) => Math.min(least, shortest(part)), Infinity);
    case 'repeat':
      return tree.least * shortest(tree.of);
    case 'capture':
    case 'atomic':
      return shortest(tree.of);
    default:
      return 0;
  }
}

/** Whether `test` holds for the tree or for anything inside it. */
export function contains(tree: Tree, test: (part: Tree) => boolean): boolean {
  if (test(tree)) return true;
  return 'parts' in tree ? tree.parts.some((part) => contains(part, test)) : 'of' in tree && contains(tree.of, test);
}
