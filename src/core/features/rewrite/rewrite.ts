import type { Runtime } from '../../feature-api/runtime.js';
import { createRewriter } from '../../forwarding/follow-url.js';
import type { ForwardOptions } from '../../forwarding/options.js';
import type { Exchange } from '../../http/exchange.js';
import { writtenPath } from '../../http/path-spelling.js';
import { MAX_SUBJECT, compilePattern, subjectOf } from '../../http/pattern.js';
import type { Handler } from '../../http/route.js';
import { decodePercent, encodeOctet } from '../../http/url.js';
import { redirect } from '../../pipeline/delegation.js';
import { respondError } from '../../pipeline/respond.js';
import { type GroupReader, readGroups } from './groups.js';
import { type Piece, type Rule, fetchedOrigins } from './rule.js';

export default async function rewriteUrls(
  { rules, forward }: { rules: Rule[]; forward: ForwardOptions | null },
  runtime: Runtime,
): Promise<Handler> {
  const follow = await createRewriter(forward, runtime, fetchedOrigins(rules));
  // Each path that inherits a rule has a handler of its own, but it is still one rule.
  const compiled = rules.map((rule) =>
    runtime.once(`rewrite ${JSON.stringify(rule)}`, () => ({ rule, pattern: compilePattern(rule) })),
  );
  return (exchange) => {
    const { request } = exchange;
    const { path } = request;
    if (path.length > MAX_SUBJECT) {
      respondError(exchange, 414);
      return true;
    }
    const subject = subjectOf(path);
    const isText = subject !== path;
    for (let i = 0; i < compiled.length; i++) {
      const { rule, pattern } = compiled[i];
      const match = pattern.exec(subject);
      if (match === null || !exchange.meetsFirst(rule)) continue;
      const url = expandRule(rule, readGroups(pattern, match, isText, writtenPath(request.target)), exchange);
      if (url === null) respondError(exchange, 400, 'invalid path');
      else if (rule.status !== 0) redirect(exchange, rule.status, url);
      else follow(exchange, { method: request.method, url, keepBody: true });
      return true;
    }
    return false;
  };
}

/** Null if a group cannot be read, or would climb out of the path that the rule names. */
function expandRule(rule: Rule, readGroup: GroupReader, exchange: Exchange): string | null {
  const { query } = exchange.request;
  let isComplete = true;
  const expand = (pieces: Piece[], encode?: (spelt: string) => string): string => {
    let text = '';
    for (const piece of pieces) {
      const spelt = typeof piece === 'string' ? piece : readGroup(piece.group);
      if (spelt === null) isComplete = false;
      else text += typeof piece === 'string' || encode === undefined ? spelt : encode(spelt);
    }
    return text;
  };
  // Leading slashes are reduced to one, since a URL that begins with two names another host.
  const path = expand(rule.path).replace(/^\/*/, '/');
  if (/\/\.\.?(\/|$)/.test(decodePercent(path))) return null;
  const own = rule.query === null ? '' : expand(rule.query, encodeComponent);
  const search =
    rule.query === null
      ? query
      : own === ''
        ? rule.query.length === 0
          ? ''
          : query
        : query.length > 1
          ? `?${own}&${query.slice(1)}`
          : `?${own}`;
  const fragment = rule.fragment === null ? '' : `#${expand(rule.fragment, encodeComponent)}`;
  return isComplete ? rule.origin + path + search + fragment : null;
}

/** Characters that are plain in a path, such as `&` and `+`, have a meaning in a query. */
function encodeComponent(spelt: string): string {
  return spelt.replace(/[^A-Za-z0-9\-._~/%]/g, encodeOctet);
}
