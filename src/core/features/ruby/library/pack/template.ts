// The templates of `pack` and `unpack`. A template must be written out, and may use only the directives here.
import type { CallShape } from '../../objects/methods.js';
import { RString } from '../../objects/values.js';

export interface Directive {
  letter: string;
  /** Infinity for `*`, and null if there is none. */
  count: number | null;
  /** For an integer. */
  layout: { size: number; isSigned: boolean; isBigEndian: boolean } | null;
}

const DIRECTIVE = /(?:([sSlLqQ])([<>]?)|([aAZHhmcCnNvV]))(\*|\d{0,6})/g;
const TEMPLATE = new RegExp(`^(?: *${DIRECTIVE.source})* *$`);
const SIZES: Record<string, number> = { c: 1, C: 1, s: 2, S: 2, n: 2, v: 2, l: 4, L: 4, N: 4, V: 4, q: 8, Q: 8 };

export function hasKnownTemplate({ args }: CallShape): boolean {
  return args?.length === 1 && args[0] instanceof RString && TEMPLATE.test(args[0].text);
}

export function parseTemplate(template: string): Directive[] {
  return Array.from(template.matchAll(DIRECTIVE), ([, ordered, order, plain, count]) => {
    const letter = ordered ?? plain;
    const layout = {
      size: SIZES[letter],
      isSigned: 'cslq'.includes(letter),
      isBigEndian: order === '>' || 'nN'.includes(letter),
    };
    return {
      letter,
      count: count === '*' ? Infinity : count === '' ? null : Number(count),
      layout: letter in SIZES ? layout : null,
    };
  });
}
