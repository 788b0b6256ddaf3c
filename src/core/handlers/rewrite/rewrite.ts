import { isUtf8 } from 'node:buffer';
import { setFlagsFromString } from 'node:v8';
import type { Exchange } from '../../http/exchange.js';
import { fromOctets, toOctets } from '../../http/octets.js';
import { encodeOctet, encodePath } from '../../http/url.js';
import { respondError, respondRedirect } from '../../pipeline/respond.js';
import type { Handler } from '../../pipeline/route.js';
import type { Runtime } from '../../server/runtime.js';
import type { ForwardOptions } from '../proxy/options.js';
import { createFollower } from '../redirect/follow-url.js';
import type { Piece, Rule } from './rule.js';

const MAX_PATH = 8192;

// Clients choose the text, so a pattern that backtracks without end is handed to V8's linear engine, where that can run it.
setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');

export default async function rewriteUrls({ rules, forward }: { rules: Rule[]; forward: ForwardOptions | null }, runtime: Runtime): Promise<Handler> {
  const follow = await createFollower(forward, runtime);
  // Each path that inherits a rule has a handler of its own, but it is still one rule.
  const compiled = rules.map((rule) => runtime.once(`rewrite ${JSON.stringify(rule)}`, () => ({ rule, pattern: new RegExp(rule.source, rule.flags) })));
  return (exchange) => {
    const { path } = exchange;
    if (path.length > MAX_PATH) {
      respondError(exchange, 414);
      return true;
    }
    const isText = /[\x80-\xff]/.test(path) && isUtf8(Buffer.from(path, 'latin1'));
    const subject = isText ? fromOctets(path) : path;
    for (let i = 0; i < compiled.length; i++) {
      const { rule, pattern } = compiled[i];
      const match = pattern.exec(subject);
      if (match === null || !exchange.meetsFirst(rule)) continue;
      const url = expandRule(rule, match, isText, exchange);
      if (url === null) respondError(exchange, 400, 'invalid path');
      else if (rule.status !== 0) respondRedirect(exchange, rule.status, url);
      else follow(exchange, { method: exchange.method, url, keepBody: true });
      return true;
    }
    return false;
  };
}

/** Null if a group would climb out of the path that the rule names. */
function expandRule(rule: Rule, match: RegExpExecArray, isText: boolean, { query }: Exchange): string | null {
  const expand = (pieces: Piece[], encode: (octets: string) => string): string => {
    let text = '';
    for (const piece of pieces) {
      const captured = typeof piece === 'string' ? '' : ((typeof piece.group === 'number' ? match[piece.group] : match.groups?.[piece.group]) ?? '');
      text += typeof piece === 'string' ? piece : encode(isText ? toOctets(captured) : captured);
    }
    return text;
  };
  // Two slashes would begin a host's name.
  const path = expand(rule.path, encodePath).replace(/^\/*/, '/');
  if (/\/\.\.?(\/|$)/.test(path)) return null;
  const own = rule.query === null ? '' : expand(rule.query, encodeComponent);
  const search = rule.query === null ? query : own === '' ? (rule.query.length === 0 ? '' : query) : query.length > 1 ? `?${own}&${query.slice(1)}` : `?${own}`;
  return rule.origin + path + search + (rule.fragment === null ? '' : `#${expand(rule.fragment, encodeComponent)}`);
}

function encodeComponent(octets: string): string {
  return octets.replace(/[^A-Za-z0-9\-._~/]/g, encodeOctet);
}
