// Reads a rewrite rule. The destination is split here, so that captured text can only ever land in the part where it
// was asked for.
import { type Pattern, parsePattern } from '../../http/pattern.js';
import { toOctets } from '../../system/octets.js';

/** Literal octets, or a group by its number or name. */
export type Piece = string | { group: number | string };

export interface Rule extends Pattern {
  /** `http[s]://host`, or ''. */
  origin: string;
  path: Piece[];
  /** Null if it has no `?`. */
  query: Piece[] | null;
  /** Null if it has no `#`. */
  fragment: Piece[] | null;
  /** 0 for an internal rewrite. */
  status: number;
}

const REFERENCE = /(\$\$|\$\d|\$\{\w+\})/;

/** Gives the rule, or what is wrong with it. */
export function parseRule(match: string, to: string, status: number): Rule | string {
  const pattern = parsePattern(match);
  if (typeof pattern === 'string') return `"match" is not a regular expression: ${pattern}`;
  const groups = new RegExp(`${pattern.source}|`).exec('') as RegExpExecArray;
  const [, origin = '', path, query, fragment] =
    /^(https?:\/\/(?:\[unix:[^\]$]+\]|(?!\[unix:)[^/?#$]+))?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/is.exec(
      toOctets(to),
    ) as RegExpExecArray;
  if (/^https?:/i.test(path) || (origin !== '' && /^(\$\d|\$\{\w+\})+[^/$]/.test(path)))
    return 'the host in "to" must be written out; a group cannot choose it';
  if (!/^(\/(?!\/)|\$[\d{])/.test(path) && (origin === '' || path[0] === '$'))
    return '"to" must begin with /, http:// or https://';
  const rule = {
    ...pattern,
    origin,
    path: piecesOf(path),
    query: query === undefined ? null : piecesOf(query),
    fragment: fragment === undefined ? null : piecesOf(fragment),
    status,
  };
  for (const piece of [...rule.path, ...(rule.query ?? []), ...(rule.fragment ?? [])]) {
    if (typeof piece === 'string') continue;
    const exists = typeof piece.group === 'number' ? piece.group < groups.length : piece.group in (groups.groups ?? {});
    if (!exists) return `"to" uses the group ${piece.group}, which "match" does not have`;
  }
  if (/\/\.\.?(\/|$)/.test(path)) return 'the path in "to" cannot have . or .. as a segment';
  return rule;
}

/** The other servers that these rules pass requests to. */
export function fetchedOrigins(rules: Rule[]): string[] {
  return rules.filter(({ status, origin }) => status === 0 && origin !== '').map(({ origin }) => origin);
}

function piecesOf(template: string): Piece[] {
  return template
    .split(REFERENCE)
    .map((text, index): Piece => {
      if (index % 2 === 0) return text;
      const name = text.replace(/[${}]/g, '');
      return name === '' ? '$' : { group: /^\d+$/.test(name) ? Number(name) : name };
    })
    .filter((piece) => piece !== '');
}
