// A compressed body has a tag of its own (RFC 9110 section 8.8.3.3): the handler's, with the coding added.
// Handlers know only their own tags, so the coding is taken off those in a request until its response comes.
import type { Exchange } from '../../http/exchange.js';
import type { Fields } from '../../http/fields.js';
import type { Handler } from '../../pipeline/route.js';
import { type Coding, acceptedCodings } from './negotiate.js';

const SUFFIX = /-(br|zstd|gzip)(?=" *(,|$)|$)/g;

/** The headers as the client sent them, where they have been changed. */
const originals = new WeakMap<Exchange, Fields>();

export default function translateTags(offered: Coding[]): Handler {
  return (exchange) => {
    const { headers } = exchange;
    const { items } = headers;
    for (let i = 0; i < items.length; i += 3) {
      if (items[i] !== 'if-none-match' && items[i] !== 'if-match') continue;
      // A copy in a coding that this client cannot read must not be called current.
      const usable = items[i] === 'if-match' ? offered : acceptedCodings(headers);
      const translated = items[i + 1].replace(SUFFIX, (suffix, coding: Coding) => (offered.includes(coding) && usable.includes(coding) ? '' : suffix));
      if (translated === items[i + 1]) continue;
      if (!originals.has(exchange)) originals.set(exchange, headers.clone());
      items[i + 1] = translated;
    }
    return false;
  };
}

/** Undoes `translateTags`. */
export function restoreTags(exchange: Exchange): void {
  if (exchange.headers.has('if-none-match') || exchange.headers.has('if-match')) exchange.headers = originals.get(exchange) ?? exchange.headers;
}

export function tagFor(etag: string, coding: string): string {
  return etag.endsWith('"') ? `${etag.slice(0, -1)}-${coding}"` : `${etag}-${coding}`;
}
