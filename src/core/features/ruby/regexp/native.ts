// Hands a pattern to V8, which is many times quicker than our machine but cannot be stopped. So V8 gets only patterns
// that mean the same to it, and only texts so short that the worst backtracking is soon over.
import { type Tree, contains, shortest } from './tree.js';

export interface Native {
  /** It is global, so a search starts at `lastIndex`. */
  expression: RegExp;
  longestText: number;
  /** Line anchors were translated as the ends of the text, so the text must have no newline. */
  needsOneLine: boolean;
}

/** The most steps that one search may take in the worst case: a few milliseconds. */
export const MAX_NATIVE_STEPS = 2 ** 22;
const MAX_PARTS = 1000;
const ANCHORS: Record<string, string> = { 'A': '^', '^': '^', 'z': '$', 'Z': '$', '$': '$', 'b': '\\b', 'B': '\\B' };

export function toNative(tree: Tree): Native | null {
  let parts = 0;
  if (contains(tree, (part) => ++parts > MAX_PARTS || differs(part))) return null;
  const anchored = isAnchored(tree);
  let longestText = 0;
  for (let length = 8; (anchored ? 1 : length) * cost(tree, length).steps + length <= MAX_NATIVE_STEPS;) {
    longestText = length;
    length += length >> 2;
  }
  if (longestText === 0) return null;
  const needsOneLine = contains(tree, (part) => part.kind === 'anchor' && '^$Z'.includes(part.anchor));
  return { expression: new RegExp(translate(tree), 'g'), longestText, needsOneLine };
}

/** JavaScript forgets a repeat's captures at each round, and never lets an optional part match nothing. */
function differs(tree: Tree): boolean {
  if (tree.kind === 'repeat')
    return shortest(tree.of) === 0 || (tree.most > 1 && contains(tree.of, ({ kind }) => kind === 'capture'));
  return tree.kind === 'anchor' ? tree.anchor === 'G' : ['atomic', 'look', 'reference'].includes(tree.kind);
}

function isAnchored(tree: Tree): boolean {
  if (tree.kind === 'sequence') return tree.parts.length > 0 && isAnchored(tree.parts[0]);
  if (tree.kind === 'choice') return tree.parts.every(isAnchored);
  return tree.kind === 'capture' ? isAnchored(tree.of) : tree.kind === 'anchor' && 'A^'.includes(tree.anchor);
}

/** At most how many ways there are to match at one place, and how many steps it takes to try them all. */
function cost(tree: Tree, length: number): { ways: number; steps: number } {
  if (tree.kind === 'capture') return cost(tree.of, length);
  if (tree.kind === 'repeat') {
    const each = cost(tree.of, length);
    const rounds = Math.min(tree.most, length);
    const paths = each.ways ** rounds;
    return { ways: (Math.max(rounds - tree.least, 0) + 1) * paths, steps: (rounds + 1) * paths * each.steps };
  }
  if (!('parts' in tree)) return { ways: 1, steps: 1 };
  const inSequence = tree.kind === 'sequence';
  const total = { ways: Number(inSequence), steps: 1 };
  for (const part of tree.parts) {
    const { ways, steps } = cost(part, length);
    total.steps += inSequence ? total.ways * steps : steps;
    total.ways = inSequence ? total.ways * ways : total.ways + ways;
  }
  return total;
}

function translate(tree: Tree): string {
  switch (tree.kind) {
    case 'byte':
      return translateSet(tree.set);
    case 'anchor':
      return ANCHORS[tree.anchor];
    case 'sequence':
      return tree.parts.map(translate).join('');
    case 'choice':
      return `(?:${tree.parts.map(translate).join('|')})`;
    case 'capture':
      return `(${translate(tree.of)})`;
    case 'repeat':
      return `(?:${translate(tree.of)}){${tree.least},${tree.most === Infinity ? '' : tree.most}}${tree.lazy ? '?' : ''}`;
    default:
      throw new Error(`a ${tree.kind} cannot be translated`);
  }
}

function translateSet(set: Uint8Array): string {
  const escape = (byte: number): string => `\\x${byte.toString(16).padStart(2, '0')}`;
  let ranges = '';
  for (let first = set.indexOf(1); first !== -1;) {
    const gap = set.indexOf(0, first);
    const end = gap === -1 ? 256 : gap;
    ranges += end === first + 1 ? escape(first) : `${escape(first)}-${escape(end - 1)}`;
    first = set.indexOf(1, end);
  }
  return ranges.length === 4 ? ranges : `[${ranges}]`;
}
